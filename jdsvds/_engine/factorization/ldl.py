"""The core's supernodal ``L D L^H``, which does not pivot. SuperLU is its twin."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import cython_blas

from ..._core import compiled
from ..linalg import blas
from ..linalg.arrays import EPS, Array, aligned
from ..linalg.interrupts import check_deadline
from ..linalg.memory import fits
from ..operators.compiled import CompiledMatrix
from ..operators.compressed import index_arrays
from ..resources import Resources
from .factors import Factors
from .layout import Layout

# A term ``l d conj(l)`` of an update has been rounded so often, by half of eps each.
TERM_ROUNDINGS = 4
# OpenBLAS maps up to this much for each thread that calls it, or ends the process.
BLAS_BUFFER_BYTES = 1 << 27


def _gemm(is_complex: bool, threads: int) -> object | None:
    """Return SciPy's product of two arrays, or None where the core's own is safer."""
    # Under a limit for each thread, the core's would each start threads of their own.
    if threads > 1 and blas.is_limited_per_thread():
        return None
    gemm: object = cython_blas.__pyx_capi__["zgemm" if is_complex else "dgemm"]
    return gemm if fits(threads * BLAS_BUFFER_BYTES) else None


class Ldl(Factors):
    """The factors of a Hermitian CSR matrix; ``LinAlgError`` at a zero pivot."""

    def __init__(self, matrix: Any, layout: Layout, resources: Resources) -> None:
        self.matrix, self._resources = matrix, resources
        self._layout, self._team = layout, resources.pool.team
        is_complex = matrix.dtype.kind == "c"
        self._ldl = compiled.Ldl(layout.supernodes, is_complex)
        gemm = _gemm(is_complex, resources.pool.size)
        arrays = *index_arrays(matrix), aligned(matrix.data[: matrix.nnz])
        is_done = False
        while not is_done:
            check_deadline()
            is_done = self._ldl.advance(self._team, *arrays, gemm)
        pivots = self._ldl.pivots()
        if not (np.isfinite(pivots).all() and pivots.all()):
            raise np.linalg.LinAlgError("A pivot is zero.")
        self.negative = int(np.count_nonzero(pivots < 0))

    def solve(self, b: Array) -> Array:
        x = np.empty(b.shape, self.matrix.dtype, "F")
        self._ldl.solve(self._layout.schedule, self._team, b, x)
        return x

    def inertia(self) -> tuple[int, float]:
        bound = TERM_ROUNDINGS * EPS / 2 * self._ldl.growth()
        return self.negative, max(bound, self.shown_error())

    @cached_property
    def inverse(self) -> "compiled.Hermitian":
        return self._ldl.inverse(self._layout.schedule)

    @cached_property
    def refined_inverse(self) -> "compiled.Hermitian":
        matrix = CompiledMatrix(self.matrix, self._resources).sliced_kernel().matrix
        return self.inverse.refined(matrix, 0.0, 1)
