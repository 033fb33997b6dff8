"""What a call returns, and what it raises when it cannot finish."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse.linalg import ArpackNoConvergence

from ._engine.events import Step
from ._engine.linalg.arrays import Array
from ._engine.problem import Completeness


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SVDResult:
    """Some singular triplets, with the evidence for them and the work they took.

    It unpacks as the answer of `svds` does.

    Attributes
    ----------
    u, s, vh : ndarray
        As from `svds`: ``A @ vh.conj().T`` is ``u * s``, and ``s`` ascends.
    residuals : ndarray
        The norm of ``[A v - s u; A^H u - s v]`` for each triplet.
    norm : float
        An estimate of ``norm(A, 2)``, from below.
    completeness : {"counted", "probable", "unchecked"}
        Why no nearer value is missing: a count by inertia or by a dense SVD, a
        random search that misses with a chance of at most 1e-6, or no check.
    solver : str
        The solver that found the triplets, which may have taken over from the first.
    products : int
        Vectors multiplied by ``A``, plus vectors multiplied by its adjoint.
    solves : int
        Vectors solved for with a factorisation or with ``inverse``.
    outer_iterations, inner_iterations : int
        The steps of a Davidson method, and MINRES steps.
    history : tuple
        Steps, each with the ``products`` and ``solves`` so far, the current ``value``,
        its ``residual``, the number ``converged``, and the ``phase``: "factorising",
        "solving" or "checking".

    Examples
    --------
    >>> import numpy as np
    >>> from jdsvds import partial_svd
    >>> result = partial_svd(np.diag([1.0, 2.0, 3.0]), k=2)
    >>> result.s, result.completeness
    (array([2., 3.]), 'counted')
    >>> u, s, vh = result
    >>> u.shape, vh.shape
    ((3, 2), (2, 3))
    """

    u: Array
    s: Array
    vh: Array
    residuals: Array
    norm: float
    completeness: Completeness
    solver: str
    products: int
    outer_iterations: int
    inner_iterations: int
    history: tuple[Step, ...]
    solves: int = 0

    def __iter__(self) -> Iterator[Array]:
        return iter((self.u, self.s, self.vh))

    def __getstate__(self) -> dict[str, Any]:
        # The class of a step is private, so a pickle must not name it.
        return vars(self) | {"history": tuple(map(vars, self.history))}

    def __setstate__(self, state: dict[str, Any]) -> None:
        steps = (x if isinstance(x, Step) else Step(**x) for x in state["history"])
        vars(self).update(state, history=tuple(steps))

    def __repr__(self) -> str:
        values = np.array2string(self.s, precision=6, threshold=6, max_line_width=200)
        return (
            f"SVDResult(k={len(self.s)}, s={values}, "
            f"residuals<={self.residuals.max(initial=0):.1e}, "
            f"completeness={self.completeness!r}, solver={self.solver!r}, "
            f"products={self.products})"
        )


class NoConvergence(ArpackNoConvergence):  # type: ignore[misc]
    """A run ended before its answer was converged and checked.

    Attributes
    ----------
    result : SVDResult
        The triplets that did converge.
    estimate : SVDResult
        The best approximations so far. Pass it as ``start`` to go on.
    eigenvalues, eigenvectors : ndarray
        The squared values and the short vectors of `result`, as SciPy gives them.

    Examples
    --------
    >>> import numpy as np
    >>> from jdsvds import NoConvergence, partial_svd
    >>> A = np.diag(np.arange(1.0, 501))
    >>> try:
    ...     result = partial_svd(A, k=2, solver="lanczos", max_products=100)
    ... except NoConvergence as error:
    ...     result = partial_svd(A, k=2, start=error.estimate)
    >>> result.s.round(9)
    array([499., 500.])
    """

    def __init__(self, message: str, result: SVDResult, estimate: SVDResult) -> None:
        wide = len(result.u) < result.vh.shape[1]
        with np.errstate(over="ignore", under="ignore"):
            squares = result.s**2
        super().__init__(message, squares, result.u if wide else result.vh.conj().T)
        # SciPy's message would begin by blaming ARPACK.
        self.args = (message,)
        self.result = result
        self.estimate = estimate

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.result, self.estimate), vars(self)
