"""What an order of elimination fills, and what its factors will cost."""

from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
from scipy import sparse

from ..linalg.arrays import Array
from .layout import Layout

# Pivots are on the diagonal always, unless they are small, or wherever is best.
Pivoting: TypeAlias = Literal["none", "diagonal", "rows"]

# Minimum degree takes time quadratic in a node's degree, so nodes with more
# neighbours than this, and than HUB_RATIO times the mean, are simply put last.
HUB_DEGREE = 200
HUB_RATIO = 10
# The solves that one factorisation usually serves.
USUAL_SOLVES = 40
# The patience of a caller who demands factors: a year, which has multiples.
LONGEST_DEMAND = 3e7


@dataclass(frozen=True)
class Fill:
    """An order (``None`` leaves it to SuperLU), and the size of its factor L."""

    order: Array | None
    entries: float
    # The sum of the squared column lengths, which is the number of operations.
    work: float
    # Where the core is to put L, if it has counted it.
    layout: Layout | None = None
    # Otherwise the ordering has stopped short, and these are bounds from below.
    is_complete: bool = True


@dataclass(frozen=True)
class Forecast:
    """What the factors of a matrix will cost."""

    factor_seconds: float
    solve_seconds: float
    memory: float
    # None if they are the caller's own.
    fill: Fill | None = None
    # Whether they stay within it even if a dense row becomes a pivot early.
    is_bound: bool = True

    @property
    def seconds(self) -> float:
        return self.factor_seconds + USUAL_SOLVES * self.solve_seconds


def hubs(pattern: Any) -> Array:
    """Return a mask of a CSR pattern's rows that are far longer than the others."""
    degrees = np.diff(pattern.indptr)
    return np.asarray(degrees > max(HUB_DEGREE, HUB_RATIO * pattern.nnz / len(degrees)))


def swappable_rows(pattern: Any) -> Any:
    """Return the rows of K, the transpose of a CSR pattern, that may become pivots.

    Whatever the swaps, the factors lie within the Cholesky factor of ``K^H K`` (George
    and Ng, SIAM J. Sci. Stat. Comput. 6, 1985).
    """
    rows = (abs(pattern.T) + sparse.eye_array(pattern.shape[0])).tocsr()
    # A dense row would fill that bound, but it is seldom a pivot before the end.
    return rows[~hubs(rows)]


def stars(rows: Any, order: Array) -> Any:
    """Join the first column of each row to its others, which fills like ``K^H K``."""
    columns, firsts = first_columns(rows, order)
    entries = np.ones(len(firsts)), (columns, order[firsts])
    return sparse.coo_array(entries, (len(order),) * 2).tocsr()


def first_columns(rows: Any, order: Array) -> tuple[Array, Array]:
    """Return the column of each entry, and the place in an order of its row's first."""
    firsts = np.minimum.reduceat(positions(order)[rows.indices], rows.indptr[:-1])
    return rows.indices, np.repeat(firsts, np.diff(rows.indptr))


def positions(order: Array) -> Array:
    position = np.empty_like(order)
    position[order] = np.arange(len(order))
    return position
