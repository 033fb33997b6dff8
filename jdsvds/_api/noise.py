"""How inexact an operator may be."""

from .._engine.operators.operator import Operator
from .._engine.operators.probes import ProbedProducts
from .._engine.operators.products import NOISE_HEADROOM
from .warn import warn

# Products that disagree by more than this are not merely rounded.
ROUNDING_NOISE = 1e-4
# A loose tolerance admits noise of this many times itself, but never more than this.
NOISE_PER_TOLERANCE = 10
GREATEST_NOISE = 0.025


def refuse_if_wrong(products: ProbedProducts, tolerance: float) -> None:
    """Refuse an operator whose errors neither rounding nor the tolerance explains."""
    allowed = max(ROUNDING_NOISE, min(NOISE_PER_TOLERANCE * tolerance, GREATEST_NOISE))
    error = max(products.nonlinearity, products.asymmetry)
    if error <= allowed:
        return
    way_out = (
        f" If it is inexact by design, pass tol={error:.0e} or more (rtol="
        f"{2 * NOISE_HEADROOM * error:.0e} in partial_svd)."
    ) * bool(error <= GREATEST_NOISE)
    if products.nonlinearity > allowed:
        raise ValueError(
            "A is not linear: A(x + y) and A x + A y differ by "
            f"{products.nonlinearity:.1e} of their size. Its products must be linear "
            f"and repeatable.{way_out}"
        )
    raise ValueError(
        "A.rmatvec is not the adjoint of A.matvec: <Ax, y> and <x, A^H y> differ by "
        f"{100 * error:.2g}%. For complex data, rmatvec must conjugate.{way_out}"
    )


def warn_if_inexact(operator: Operator) -> None:
    if operator.noise > ROUNDING_NOISE:
        warn(
            f"A's products are inexact, by about {operator.noise:.1e} of their size. "
            f"The answer holds to {NOISE_HEADROOM} times that."
        )
