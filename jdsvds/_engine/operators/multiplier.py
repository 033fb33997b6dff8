"""A sparse matrix times an array, without the checks of SciPy's ``@``.

On a matrix of a few thousand entries those take as long as the product. The compiled
loops behind it are private, so they are used only if they pass a trial.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from ..linalg.arrays import Array, Kernel
from .compressed import transposed


def _compiled_loops() -> dict[tuple[str, int], Callable[..., None]]:
    """Return SciPy's loops that add a product to an array, by format and dimensions."""
    operands = np.array([0, 2, 3]), np.array([0, 1, 1]), np.array([1.0, 2, 3])
    loops = {}
    for form, expected in ("csr", [21, 30]), ("csc", [1, 32]):
        for dimensions, name in enumerate(("matvec", "matvecs"), 1):
            sizes, image = (2, 2, 1)[: dimensions + 1], np.zeros(2)
            try:
                loop = getattr(sparse._sparsetools, f"{form}_{name}")
                loop(*sizes, *operands, np.array([1.0, 10]), image)
            except (AttributeError, TypeError, ValueError):
                return {}
            if image.tolist() != expected:
                return {}
            loops[form, dimensions] = loop
    return loops


LOOPS = _compiled_loops()


def multiplier(matrix: Any, transpose: bool = False) -> Kernel:
    """Return ``x -> matrix @ x`` for CSR or CSC, or the same for its transpose.

    A vector or a block must have the matrix's dtype.
    """
    if not LOOPS:
        plain: Kernel = (transposed(matrix) if transpose else matrix).__matmul__
        return plain
    rows, columns = matrix.shape[::-1] if transpose else matrix.shape
    form = "csr" if (matrix.format == "csr") != transpose else "csc"
    on_vector, on_block = LOOPS[form, 1], LOOPS[form, 2]
    indptr, indices, data = matrix.indptr, matrix.indices, matrix.data
    dtype = data.dtype

    def multiply(x: Array) -> Array:
        if len(x) != columns:
            raise ValueError(f"A product needs {columns} rows, not {len(x)}.")
        if x.ndim == 1:
            image = np.zeros(rows, dtype)
            on_vector(rows, columns, indptr, indices, data, x, image)
            return image
        width = x.shape[1]
        image = np.zeros((rows, width), dtype)
        if width == 1:
            on_vector(rows, columns, indptr, indices, data, x.ravel(), image.ravel())
        else:
            operands = indptr, indices, data, x.ravel(), image.ravel()
            on_block(rows, columns, width, *operands)
        return image

    return multiply
