"""The dense Gram matrix of explicit entries: forming it, and multiplying by it."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from ..linalg.arrays import Array, Kernel, in_double
from ..resources import CostModel, Resources
from .products import Products
from .slabs import LONG_SUM, Run, Slabs, total

# Adding up the squares of shorter slabs would cost much beside forming them.
SHORTEST_SLAB = 2048


def traffic(dtype: np.dtype[Any]) -> float:
    """Return the cost of moving an entry, relative to float64."""
    return dtype.itemsize / np.dtype(float).itemsize


def arithmetic(dtype: np.dtype[Any]) -> float:
    """Return the cost of a multiplication, relative to float64."""
    return traffic(dtype) * (2 if dtype.kind == "c" else 1)


def partial_gram_bytes(order: int, dtype: np.dtype[Any]) -> int:
    """Return what one thread needs for a sum and a term of the Gram matrix's size."""
    return 2 * order**2 * in_double(dtype).itemsize


def gram_of_slabs(slabs: Slabs, dtype: np.dtype[Any], resources: Resources) -> Array:
    """Return ``A^H A``; each slab is squared as ``dtype`` and added in double."""

    def add_up(run: Run) -> Array:
        return total((_square(slab) for _, slab in run), in_double(dtype))

    columns, limits = slabs.shape[1], resources.limits
    fitting = int(limits.gram_slab // (columns * dtype.itemsize))
    height = min(max(fitting, SHORTEST_SLAB), LONG_SUM)
    each = partial_gram_bytes(columns, dtype) + limits.gram_slab
    if resources.pool.size * each <= limits.gram_work:
        return total(slabs.map(add_up, dtype, height, resources))
    # The threads of BLAS share one sum.
    arguments = add_up, dtype, height, resources, False
    return total(resources.pool.with_blas(slabs.map, *arguments))


def squaring_seconds(
    shape: tuple[int, int], dtype: np.dtype[Any], costs: CostModel
) -> float:
    """Return the cost of `gram_of_slabs` beside that of reading the slabs."""
    rows, columns = shape
    terms = costs.gemm_term * arithmetic(dtype) * rows / 2
    adding = costs.step_entry * traffic(in_double(dtype)) * -(-rows // LONG_SUM)
    return costs.call + (terms + adding) * columns**2


def _square(slab: Array) -> Array:
    # NumPy calls syrk for this and, unlike SciPy's BLAS, lets other threads run.
    if slab.dtype.kind != "c":
        return np.asarray(slab.T @ slab)
    # It has no herk, but syrk on the real and imaginary parts is the same work.
    parts = np.ascontiguousarray(slab).view(slab.real.dtype)
    products = parts.T @ parts
    square = np.empty((slab.shape[1],) * 2, slab.dtype)
    np.add(products[::2, ::2], products[1::2, 1::2], out=square.real)
    np.subtract(products[::2, 1::2], products[1::2, ::2], out=square.imag)
    return square


class ExplicitProducts(Products):
    """Products with known entries, which a long run replaces by the Gram matrix."""

    has_entries = True

    def gram_kernel(self, steps: float, may_square: bool) -> Kernel:
        costs, entries = self.resources.costs, self.shape[1] ** 2
        if not may_square or entries * self.dtype.itemsize > self.resources.limits.copy:
            return self.gram
        step = costs.call + costs.dense_entry * traffic(self.dtype) * entries / 2
        forming = 0 if "_gram_kernel" in vars(self) else self.dense_gram_seconds
        is_repaid = forming < steps * (self.gram_seconds - step)
        self.has_squared |= is_repaid
        return self._gram_kernel if is_repaid else self.gram

    @cached_property
    def _gram_kernel(self) -> Kernel:
        # The transpose is the conjugate, and has the layout that BLAS wants.
        conjugate = np.asfortranarray(self.dense_gram().T, self.dtype)
        name = "hemv" if self.dtype.kind == "c" else "symv"
        (multiply,) = linalg.get_blas_funcs((name,), (conjugate,))
        return lambda x: np.asarray(multiply(1.0, conjugate, x.conj())).conj()
