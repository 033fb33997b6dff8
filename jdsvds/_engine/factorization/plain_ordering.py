"""Fill-reducing orders without the core: the twin of `ordering`, from SciPy's parts.

SuperLU's orderings cannot be stopped, and take minutes on a large expander. So they run
only where the envelope shows that they will be quick, or will repay themselves.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import spilu

from ..linalg.arrays import Array
from ..operators.compressed import narrow_indices
from ..resources import Resources
from .fill import (
    LONGEST_DEMAND,
    Fill,
    Pivoting,
    first_columns,
    hubs,
    positions,
    stars,
    swappable_rows,
)
from .ordering import Price

# The worst case is rare, so it may exceed the budget this many times.
RISK_RATIO = 8
# SciPy keeps the GIL while it orders, so nothing but this bound keeps Ctrl-C prompt.
LONGEST_ORDERING = 3.0
# Up to this size even a full factor is small, so SuperLU may choose the order itself,
# provided that the envelope promises a short run.
SMALL_NODES = 6000
SHORT_WORK = 3e9
# Its ordering does not set hubs aside, so their squared degrees must sum to little.
SHORT_HUB_WORK = 1e7
# Minimum degree typically beats the envelope by these factors.
TYPICAL_FILL_GAIN = 4
TYPICAL_WORK_GAIN = 15
# An envelope with no more work than this per entry cannot be bettered by much.
NARROW_WORK = 100


@dataclass(frozen=True)
class Columns:
    """An elimination order, and the lengths of its factor's columns, or bounds."""

    order: Array
    lengths: Array

    @cached_property
    def fill(self) -> Fill:
        work = float(np.square(self.lengths, dtype=float).sum())
        return Fill(self.order, float(self.lengths.sum()), work)


class PlainOrdering:
    def __init__(self, pattern: Any, resources: Resources, pivoting: Pivoting) -> None:
        self._pattern, self._costs = pattern, resources.costs
        self._swaps_rows = pivoting == "rows"
        self._ordered: Fill | None = None

    def fill(self, budget: float, patience: float, price: Price) -> Fill:
        costs, size, entries = self._costs, self._pattern.shape[0], self._pattern.nnz
        bound, front = self._envelope.fill, int(self._envelope.lengths.max())
        # A front that holds most nodes may be an expander's, where no order gains.
        most = SHORT_WORK / (TYPICAL_WORK_GAIN if 2 * front > size else 1)
        is_small = size <= SMALL_NODES and bound.work <= most
        if is_small and (self._swaps_rows or self._hub_work <= SHORT_HUB_WORK):
            gains = bound.entries / TYPICAL_FILL_GAIN, bound.work / TYPICAL_WORK_GAIN
            return Fill(None, *gains)
        # Where even unordered factors would do, an ordering is not in vain.
        unordered = price(bound)
        budget = unordered if unordered <= patience else budget
        reading = 2 * costs.lu_node * size + costs.ordering_pattern * entries
        is_worthwhile = bound.work > NARROW_WORK * entries and reading < budget
        risk = RISK_RATIO * budget
        if patience < LONGEST_DEMAND:
            risk = min(risk, LONGEST_ORDERING)
        # Its time goes into the front.
        is_quick = costs.ordering_entry * min(bound.entries, front**2) < risk
        if self._ordered is None and is_worthwhile and is_quick:
            order = for_pivoting if self._swaps_rows else minimum_degree
            self._ordered = order(self._pattern).fill
        return min(bound, self._ordered or bound, key=lambda fill: fill.work)

    @cached_property
    def _hub_work(self) -> float:
        degrees = np.diff(self._pattern.indptr)[hubs(self._pattern)]
        return float(np.square(degrees, dtype=float).sum())

    @cached_property
    def _envelope(self) -> Columns:
        pattern = self._pattern
        if not self._swaps_rows:
            return envelope(pattern)
        order = envelope((abs(pattern) + abs(pattern.T)).tocsr()).order
        columns, firsts = first_columns(swappable_rows(pattern), order)
        first = positions(order)
        np.minimum.at(first, columns, firsts)
        return Columns(order, _lengths_from(first))


def envelope(pattern: Any) -> Columns:
    """Order a CSR pattern by reverse Cuthill-McKee; no fill leaves the envelope."""
    is_hub, bounds = hubs(pattern), []
    if not _are_half_full(pattern, is_hub):
        bounds.append(_banded(pattern))
    # Hubs widen the band for all the rest, so they may do better last, even if full.
    bordering = float(is_hub.sum()) ** 2 * len(is_hub)
    if bordering and all(bordering < x.fill.work for x in bounds):
        core = pattern[~is_hub][:, ~is_hub]
        bounds.append(_with_full_hubs(_banded(core), is_hub))
    return min(bounds, key=lambda x: x.fill.work)


def _banded(pattern: Any) -> Columns:
    order = csgraph.reverse_cuthill_mckee(pattern, symmetric_mode=True)
    position = positions(order)
    first = position.copy()
    occupied = np.diff(pattern.indptr) > 0
    if pattern.nnz:
        starts = pattern.indptr[:-1][occupied]
        leftmost = np.minimum.reduceat(position[pattern.indices], starts)
        first[occupied] = np.minimum(first[occupied], leftmost)
    return Columns(order, _lengths_from(first))


def _lengths_from(first: Array) -> Array:
    """Return the lengths of an envelope's columns, given where its rows begin."""
    rows_begun = np.cumsum(np.bincount(first, minlength=len(first)))
    return np.asarray(rows_begun - np.arange(len(first)))


def _are_half_full(pattern: Any, is_hub: Array) -> bool:
    """Tell whether the hubs may as well count as full, which spares reading them."""
    degrees = np.diff(pattern.indptr)[is_hub]
    return bool(degrees.size and 2 * degrees.mean() >= len(is_hub))


def _with_full_hubs(others: Columns, is_hub: Array) -> Columns:
    rest, last = np.flatnonzero(~is_hub), np.flatnonzero(is_hub)
    lengths = np.r_[others.lengths + len(last), np.arange(len(last), 0, -1)]
    return Columns(np.r_[rest[others.order], last], lengths)


def minimum_degree(pattern: Any) -> Columns:
    """Order a CSR pattern by minimum degree, and count its factor."""
    is_hub = hubs(pattern)
    rest = np.flatnonzero(~is_hub)
    core = pattern[rest][:, rest] if is_hub.any() else pattern
    order = _superlu_order(core, "MMD_AT_PLUS_A")
    if _are_half_full(pattern, is_hub):
        return _with_full_hubs(count_columns(core, order), is_hub)
    order = np.r_[rest[order], np.flatnonzero(is_hub)]
    return count_columns(pattern, order)


def for_pivoting(pattern: Any) -> Columns:
    """Order the columns of the transpose of a CSR pattern, for an LU with row swaps."""
    order = _superlu_order(pattern, "COLAMD")
    return count_columns(stars(swappable_rows(pattern), order), order)


def _superlu_order(pattern: Any, method: str) -> Array:
    # SuperLU's orderings have no entry point of their own. An incomplete LU that
    # drops everything returns them, and a dominant diagonal keeps that quiet.
    size = pattern.shape[0]
    parts = np.ones(pattern.nnz), pattern.indices, pattern.indptr
    diagonal = sparse.diags_array(np.full(size, 2.0 * size), format="csc")
    diagonal_only = spilu(
        narrow_indices(sparse.csc_array(parts, pattern.shape) + diagonal),
        drop_tol=1e300,
        fill_factor=1,
        drop_rule="basic",
        permc_spec=method,
        diag_pivot_thresh=0,
        relax=1,
        panel_size=1,
        options={"SymmetricMode": True},
    )
    return np.argsort(diagonal_only.perm_c)


def count_columns(pattern: Any, order: Array) -> Columns:
    """Count the Cholesky factor in this order, in time near that of one product.

    Row i of L is the subtree of the elimination tree that joins i to its earlier
    neighbours, so a column's length is the number of such subtrees that hold it
    (Gilbert, Ng and Peyton, SIAM J. Matrix Anal. Appl. 15, 1994). The order comes
    back as a postorder of the tree, which has the same fill and lets SuperLU find
    its supernodes.
    """
    size = len(order)
    position, entries = positions(order), pattern.tocoo()
    row, column = position[entries.row], position[entries.col]
    row, column = row[row > column], column[row > column]
    parent = _elimination_tree(row, column, size)
    visit, descendants = _preorder(parent)
    rank = positions(visit)

    # Each row's nodes in preorder, which begins with the row's own node.
    own = np.arange(size, dtype=np.int64)
    keys = np.sort(np.r_[row, own] * size + rank[np.r_[column, own]])
    row, node = np.divmod(keys, size)
    follows = np.flatnonzero(row[1:] == row[:-1])
    # The common ancestor of two nodes is the last parent seen on the way between.
    shared = _range_maxima(parent[visit], node[follows] + 1, node[follows + 1] + 1)
    weights = np.bincount(visit[node], minlength=size + 1)
    weights -= np.bincount(np.r_[shared, parent], minlength=size + 1)
    running = np.r_[0, np.cumsum(weights[visit])]
    return Columns(order[visit[::-1]], running[rank + descendants] - running[rank])


def _elimination_tree(row: Array, column: Array, size: int) -> Array:
    """Return each node's parent; ``size`` stands above the roots."""
    # A spanning forest that prefers early edges joins the same nodes at each
    # stage, which leaves at most one edge per node for the loop below.
    graph = sparse.csr_array((row.astype(float), (row, column)), shape=(size, size))
    forest = csgraph.minimum_spanning_tree(narrow_indices(graph)).tocoo()
    later, earlier = (
        np.maximum(forest.row, forest.col),
        np.minimum(forest.row, forest.col),
    )
    by_stage = np.argsort(later, kind="stable")
    parent, leader = [size] * size, list(range(size))
    for top, node in zip(
        later[by_stage].tolist(), earlier[by_stage].tolist(), strict=True
    ):
        while leader[node] != node:
            leader[node], node = top, leader[node]
        parent[node] = leader[node] = top
    return np.array(parent)


def _preorder(parent: Array) -> tuple[Array, Array]:
    """Return the nodes in preorder, and the size of each node's subtree."""
    size, parents = len(parent), parent.tolist()
    descendants = [1] * (size + 1)
    for node, above in enumerate(parents):
        descendants[above] += descendants[node]
    next_free = [0] * (size + 1)
    visit = [0] * size
    for node in reversed(range(size)):
        rank = next_free[parents[node]]
        next_free[parents[node]] += descendants[node]
        visit[rank], next_free[node] = node, rank + 1
    return np.array(visit), np.array(descendants[:size])


def _range_maxima(values: Array, starts: Array, stops: Array) -> Array:
    """Return the maximum of ``values[start:stop]`` for many nonempty ranges."""
    levels = np.frexp(stops - starts)[1] - 1
    maxima = np.empty_like(starts)
    for level in range(levels.max(initial=-1) + 1):
        span, here = 1 << level, levels == level
        maxima[here] = np.maximum(values[starts[here]], values[stops[here] - span])
        values = np.maximum(values[:-span], values[span:])
    return maxima
