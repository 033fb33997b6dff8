"""Refuse a request whose answer cannot fit in memory, before any work is done."""

import numpy as np
from scipy import sparse

from .._engine.linalg.memory import require_memory
from .readers.assembly import Matrix


def check_answer_size(matrix: Matrix, count: int, way_out: str) -> None:
    rows, columns = matrix.shape
    require_memory(
        count * (rows + columns) * matrix.dtype.itemsize,
        f"The {count} triplets of this {rows} x {columns} matrix",
        way_out,
    )


def least_count(matrix: Matrix, low: float, high: float) -> int:
    """How many values the interval is sure to hold."""
    if low > 0:
        return 0
    entries = matrix.data if sparse.issparse(matrix) else matrix
    with np.errstate(over="ignore"):  # Infinity is a true bound.
        frobenius_norm = np.linalg.norm(entries)
    return int(min(matrix.shape)) if high >= float(frobenius_norm) else 0
