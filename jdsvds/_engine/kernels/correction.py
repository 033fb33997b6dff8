"""The correction equation, in the paper's form and with its long half eliminated.

See Sleijpen and van der Vorst, SIAM J. Matrix Anal. Appl. 17, 1996, and for singular
values Hochstenbach, SIAM J. Sci. Comput. 23, 2001.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import linalg

from ..events import Steps
from ..factorization.shifted import ShiftedSolver
from ..linalg.arrays import Array, Kernel, inner
from ..linalg.orthogonalization import project_out
from ..operators.operator import Operator
from .minres import minres

DEFAULT_INNER_TOL = 1e-3
# The paper's bounds on the inner residual: its guard, and its "iterative exact".
LOOSEST_SOLVE = 0.01
EXACT_SOLVE = 1e-14
# A Krylov method ends within n steps but for rounding; so many times n is too many.
LONGEST_SOLVE = 4
FEW_STEPS = 200


def most_steps(length: int) -> int:
    return LONGEST_SOLVE * length + FEW_STEPS


def inner_tolerance(
    inner_tol: float | None, others: Array, value: float, shift: float
) -> float:
    """Return the paper's ``min(c * inner_tol, 0.01)``; c comes from the others."""
    if inner_tol == 0:
        return EXACT_SOLVE
    others = others[(others > 0) & np.isfinite(others)]
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.nan_to_num(
            abs(others - shift) / abs(others - value), nan=1.0, posinf=1e9
        )
    c = 2 * math.sqrt(2) * float(ratios.max()) if len(others) else 1.0
    return min(c * (inner_tol or DEFAULT_INNER_TOL), LOOSEST_SOLVE)


def augmented(
    operator: Operator,
    shift: float,
    rhs: Array,
    bases: tuple[Array, Array],
    rtol: float,
    solve: Kernel | None,
) -> Steps[tuple[Array, int]]:
    """Solve with ``[-shift I, A; A^H, -shift I]`` projected off left and right bases.

    That is exact if a solver for the matrix is given. Return x and the steps.
    """
    basis = linalg.block_diag(*bases)
    rhs = project_out(rhs, (basis,))
    if solve is not None:
        return restricted(solve, basis)(rhs), 0
    kernel = operator.augmented_kernel(products=2)
    return (yield from minres(kernel, shift, basis, rhs, rtol, most_steps(len(rhs))))


def normal(
    gram: Kernel,
    shift: float,
    rhs: Array,
    basis: Array,
    rtol: float,
    steps: int,
    preconditioner: Kernel | None = None,
) -> Steps[tuple[Array, int]]:
    """Solve ``P (A^H A - shift^2 I) P t = rhs`` by MINRES; return t and the steps.

    It takes half the steps of the augmented form. Squaring here costs no accuracy,
    since the outer loop measures its residuals without it.
    """
    return minres(gram, shift * shift, basis, rhs, rtol, steps, preconditioner)


def factorized(
    solver: ShiftedSolver, rhs: Array, basis: Array, left_locked: Sequence[Array]
) -> tuple[Array, Array | None]:
    """Solve the same equation at a solver's shift; return t, and ``A t`` if known."""
    x, image = solver.solve_with_image(np.column_stack([rhs, basis]), left_locked)
    weights = _inverse(inner(basis, x[:, 1:])) @ inner(basis, x[:, 0])
    combination = np.r_[1, -weights]
    return x @ combination, None if image is None else image @ combination


def restricted(solve: Kernel, basis: Array) -> Kernel:
    """Turn a solver into one for its matrix projected off a basis.

    See Olsen, Jorgensen and Simons, Chem. Phys. Lett. 169, 1990.
    """
    solved = solve(basis)
    weights = _inverse(inner(basis, solved))

    def solve_restricted(b: Array) -> Array:
        x = solve(b)
        return np.asarray(x - solved @ (weights @ inner(basis, x)))

    return solve_restricted


def _inverse(square: Array) -> Array:
    return np.linalg.pinv(square, rcond=0 if len(square) == 1 else 1e-15)
