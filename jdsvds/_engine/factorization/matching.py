"""Orders of the rows that put entries on the diagonal.

SciPy's own matching can take minutes on a singular pattern, and cannot be interrupted.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..linalg.arrays import Array
from ..operators.compressed import narrow_indices
from .factors import Factors


def is_structurally_singular(matrix: Any) -> bool:
    """Tell whether a square CSR matrix is singular whatever its entries are."""
    is_filled = matrix.diagonal() != 0
    columns = np.where(is_filled, np.arange(len(is_filled)), -1)
    return not is_filled.all() and bool((_matched(matrix, columns) < 0).any())


def row_order(matrix: Any) -> Array | None:
    """Return an order of a CSR matrix's rows that fills the diagonal as far as any.

    It is None if their own order does.
    """
    size, filled = matrix.shape[0], np.count_nonzero(matrix.diagonal())
    if filled == size:
        return None
    # Each row first claims the column of its largest entry, which is its best pivot.
    owners = np.repeat(np.arange(size), np.diff(matrix.indptr))
    leaders = abs(matrix.data) == abs(matrix).max(axis=1).toarray().ravel()[owners]
    rows, claimed = _apart(owners[leaders], matrix.indices[leaders])
    columns = np.full(size, -1)
    columns[rows] = claimed
    columns = _matched(matrix, columns)
    if (columns >= 0).sum() == filled:
        return None
    columns[columns < 0] = np.setdiff1d(np.arange(size), columns)
    return np.argsort(columns)


def _apart(*keys: Array) -> list[Array]:
    """Keep, of the items that share a key, the first; and so for each key in turn."""
    kept = np.arange(len(keys[0]))
    for key in keys:
        kept = kept[np.sort(np.unique(key[kept], return_index=True)[1])]
    return [key[kept] for key in keys]


def _matched(matrix: Any, columns: Array) -> Array:
    """Extend a choice of a column for some rows, with -1 for the others, to the most.

    Each phase grows a breadth-first tree from every row without one, and turns over a
    path in each (Azad, Buluc and Pothen, IEEE Trans. Parallel Distrib. Syst. 28, 2017).
    """
    size, indices = len(columns), matrix.indices[: matrix.nnz]
    owners = np.repeat(np.arange(size), np.diff(matrix.indptr))
    while (roots := np.flatnonzero(columns < 0)).size:
        # A row leads to those that hold its columns, and an extra one to the roots.
        holders = np.full(size + 1, size)
        holders[columns] = np.arange(size)
        following = np.append(holders[indices], roots)
        parts = (
            np.ones(len(following)),
            following,
            np.concatenate([matrix.indptr, [len(following)]]),
        )
        graph = narrow_indices(sparse.csr_array(parts, (size + 1, size + 1)))
        parents = csgraph.breadth_first_order(graph, size)[1]
        trees = np.where(
            (parents < 0) | (parents == size), np.arange(size + 1), parents
        )
        while (trees != (further := trees[trees])).any():
            trees = further
        ends = np.flatnonzero(following[: len(indices)] == size)
        ends = ends[parents[owners[ends]] >= 0]
        if not ends.size:
            break
        ends = _apart(trees[owners[ends]], indices[ends], ends)[2]
        for row, column in zip(
            owners[ends].tolist(), indices[ends].tolist(), strict=True
        ):
            while row != size:
                columns[row], column, row = column, columns.item(row), parents.item(row)
    return columns


class Reordered(Factors):
    """The factors of ``matrix[rows]``, as those of the matrix."""

    def __init__(self, inner: Factors, rows: Array) -> None:
        self._inner, self._rows, self._places = inner, rows, np.argsort(rows)
        self.matrix = inner.matrix[self._places]

    def solve(self, b: Array) -> Array:
        return self._inner.solve(b[self._rows])

    def solve_adjoint(self, b: Array) -> Array:
        return self._inner.solve_adjoint(b)[self._places]
