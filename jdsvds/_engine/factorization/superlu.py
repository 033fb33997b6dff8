"""SuperLU (Demmel et al., SIAM J. Matrix Anal. Appl. 20, 1999)."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu, splu

from ..linalg.arrays import EPS, Array
from ..linalg.interrupts import LONG_SECONDS
from ..linalg.threads import ThreadPool
from ..operators.compressed import narrow_indices, transposed
from .factors import Factors
from .fill import Forecast, Pivoting
from .matching import is_structurally_singular

# A pivot may be this share of the largest: that fills less, and refinement pays for it.
PIVOT_THRESHOLD = 0.01
# Right-hand sides that are solved together, and still stay in the cache.
SOLVE_COLUMNS = 16
# Quicker solves are not worth starting a thread.
THREADED_SECONDS = 5e-3

# How SuperLU says that it has met a zero pivot.
SINGULAR = "singular", "failed to factorize matrix"


class SuperLU(Factors):
    """The factors of a square CSR matrix; ``LinAlgError`` if it is singular.

    Beyond ``most_entries`` the factors drop some, which their solves then show.
    """

    def __init__(
        self,
        matrix: Any,
        forecast: Forecast,
        pivoting: Pivoting,
        pool: ThreadPool,
        is_hermitian: bool,
        most_entries: float = math.inf,
    ) -> None:
        # SuperLU would look for a pivot beyond the end of a column, and may crash.
        if is_structurally_singular(matrix):
            raise np.linalg.LinAlgError("The matrix is structurally singular.")
        self.matrix, self._pool = matrix, pool
        self._is_hermitian, self._solve_seconds = is_hermitian, forecast.solve_seconds
        self._order = order = forecast.fill.order if forecast.fill else None
        # Changing the format twice leaves the rows sorted, far sooner than a sort.
        ordered = matrix.tocsc() if order is None else matrix[order].tocsc()[:, order]
        ordered = ordered.tocsr()
        own_order = "COLAMD" if pivoting == "rows" else "MMD_AT_PLUS_A"
        driver: Callable[..., Any] = splu
        if math.isfinite(most_entries):
            driver = partial(spilu, drop_tol=0, fill_factor=most_entries / matrix.nnz)
        elif pivoting != "none" and not is_hermitian:
            # Without a shift, pivots may cancel to exactly zero. That corrupts the
            # complete LU's memory, but not that of an incomplete one without drops.
            driver = partial(spilu, drop_tol=0, drop_rule="basic")
        # The transpose of CSR is CSC for free. Narrow panels suit factors this sparse.
        factorize = partial(
            driver,
            narrow_indices(transposed(ordered)),
            permc_spec=own_order if order is None else "NATURAL",
            diag_pivot_thresh=0.0 if pivoting == "none" else PIVOT_THRESHOLD,
            relax=1,
            panel_size=4,
            options={"SymmetricMode": pivoting != "rows"},
        )
        self._lu: Callable[[], Any]
        try:
            if forecast.factor_seconds < LONG_SECONDS:
                lu = factorize()
                self._lu = lambda: lu
            else:
                kept = pool.keep(factorize)
                self._lu = lambda: kept.value
        except (RuntimeError, SystemError) as error:
            if any(words in str(error) for words in SINGULAR):
                raise np.linalg.LinAlgError(str(error)) from error
            # SuperLU reports a failed allocation in several ways.
            raise MemoryError(f"SuperLU ran out of memory ({error}).") from error

    def solve(self, b: Array) -> Array:
        # SuperLU's transposed solve is faster for a vector, and slower for a block.
        if b.ndim == 2 and self._is_hermitian:
            return self.solve_adjoint(b)
        return self._solve(b, "T")

    def solve_adjoint(self, b: Array) -> Array:
        return self._solve(b.conj(), "N").conj()

    def _solve(self, b: Array, transpose: str) -> Array:
        try:
            return self._solved(b, transpose)
        except RuntimeError as error:
            raise MemoryError(f"SuperLU ran out of memory ({error}).") from error

    def _solved(self, b: Array, transpose: str) -> Array:
        lu, order = self._lu(), self._order
        width = b.size // len(b)
        is_long = width * self._solve_seconds > THREADED_SECONDS
        if order is None and (b.ndim == 1 or not (is_long or width > SOLVE_COLUMNS)):
            return np.asarray(lu.solve(b, transpose))
        x, rows = np.empty_like(b, order="F"), slice(None) if order is None else order
        if b.ndim == 1:
            x[rows] = lu.solve(b[rows], transpose)
            return x

        def solve_columns(first: int) -> None:
            columns = slice(first, first + each)
            x.T[columns, rows] = lu.solve(b.T[columns, rows].T, transpose).T

        threads = self._pool.size if is_long else 1
        each = min(SOLVE_COLUMNS, -(-width // threads))
        firsts = range(0, width, each)
        for group in range(0, len(firsts), threads):
            self._pool.map(solve_columns, firsts[group : group + threads])
        return x

    def upper_factor(self) -> tuple[Any, Array]:
        """Return U and the order: ``matrix[order][:, order] = U^H diag(U)^-1 U``."""
        lu = self._lu()
        if not np.array_equal(lu.perm_r, lu.perm_c):
            raise np.linalg.LinAlgError("A pivot is zero.")
        order = np.argsort(lu.perm_c)
        # What was factorised is the transpose, and so the conjugate.
        return lu.U.conj(), order if self._order is None else self._order[order]

    def inertia(self) -> tuple[int, float]:
        lu = self._lu()
        if not np.array_equal(lu.perm_r, lu.perm_c):
            return 0, math.inf
        upper = lu.U
        pivots = upper.diagonal().real
        if not pivots.all():
            return 0, math.inf
        parts = np.abs(upper.data), upper.indices, upper.indptr
        upper = sparse.csc_array(parts, upper.shape)
        # Without pivoting L = U^H / pivots, so these are the row sums of |L| |U|.
        sums = upper.T @ (upper @ np.ones(len(pivots)) / np.abs(pivots))
        return int((pivots < 0).sum()), max(EPS * float(sums.max()), self.shown_error())
