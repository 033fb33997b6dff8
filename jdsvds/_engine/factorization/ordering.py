"""Orderings of a symmetric pattern, and bounds on the factor that each gives."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import spilu

from ..linalg.arrays import Array

# Minimum degree takes time quadratic in a node's degree, so nodes with more
# neighbours than this, and than HUB_RATIO times the mean, are simply put last.
HUB_DEGREE = 200
HUB_RATIO = 10


@dataclass(frozen=True)
class Fill:
    """An elimination order, and bounds on its factor L."""

    order: Array
    entries: float
    # The sum of the squared column lengths, which is the number of operations.
    work: float
    # The longest column, which is the largest clique of the filled graph.
    front: int


def _fill(order: Array, lengths: Array) -> Fill:
    work = float(np.square(lengths, dtype=float).sum())
    return Fill(order, float(lengths.sum()), work, int(lengths.max(initial=0)))


def _positions(order: Array) -> Array:
    position = np.empty_like(order)
    position[order] = np.arange(len(order))
    return position


def envelope(pattern: Any) -> Fill:
    """Order a CSR pattern by reverse Cuthill-McKee; no fill leaves the envelope."""
    is_hub, fills = hubs(pattern), []
    if not _are_half_full(pattern, is_hub):
        fills.append(_fill(*_envelope_lengths(pattern)))
    # Hubs widen the band for all the rest, so they may do better last, even if full.
    bordering = float(is_hub.sum()) ** 2 * len(is_hub)
    if bordering and all(bordering < fill.work for fill in fills):
        core = pattern[~is_hub][:, ~is_hub]
        fills.append(_with_full_hubs(*_envelope_lengths(core), is_hub))
    return min(fills, key=lambda fill: fill.work)


def _envelope_lengths(pattern: Any) -> tuple[Array, Array]:
    order = csgraph.reverse_cuthill_mckee(pattern, symmetric_mode=True)
    position = _positions(order)
    first = position.copy()
    occupied = np.diff(pattern.indptr) > 0
    if pattern.nnz:
        starts = pattern.indptr[:-1][occupied]
        leftmost = np.minimum.reduceat(position[pattern.indices], starts)
        first[occupied] = np.minimum(first[occupied], leftmost)
    return order, _lengths_from(first)


def _lengths_from(first: Array) -> Array:
    """Return the lengths of an envelope's columns, given where its rows begin."""
    rows_begun = np.cumsum(np.bincount(first, minlength=len(first)))
    return np.asarray(rows_begun - np.arange(len(first)))


def hubs(pattern: Any) -> Array:
    """Return a mask of the nodes that would make minimum degree slow."""
    degrees = np.diff(pattern.indptr)
    return np.asarray(degrees > max(HUB_DEGREE, HUB_RATIO * pattern.nnz / len(degrees)))


def _are_half_full(pattern: Any, is_hub: Array) -> bool:
    """Tell whether the hubs may as well count as full, which spares reading them."""
    degrees = np.diff(pattern.indptr)[is_hub]
    return bool(degrees.size and 2 * degrees.mean() >= len(is_hub))


def _with_full_hubs(order: Array, lengths: Array, is_hub: Array) -> Fill:
    rest, last = np.flatnonzero(~is_hub), np.flatnonzero(is_hub)
    lengths = np.r_[lengths + len(last), np.arange(len(last), 0, -1)]
    return _fill(np.r_[rest[order], last], lengths)


def minimum_degree(pattern: Any) -> Fill:
    """Order a CSR pattern by minimum degree, and count its factor."""
    is_hub = hubs(pattern)
    rest = np.flatnonzero(~is_hub)
    core = pattern[rest][:, rest] if is_hub.any() else pattern
    order = _superlu_order(core, "MMD_AT_PLUS_A")
    if _are_half_full(pattern, is_hub):
        return _with_full_hubs(*_column_lengths(core, order), is_hub)
    order = np.r_[rest[order], np.flatnonzero(is_hub)]
    return count_columns(pattern, order)


def contracted(pattern: Any, seeds: Array) -> Any:
    """Return the graph in which each node has merged with its nearest seed.

    No order fills less in the whole graph than the best does in such a minor.
    """
    size, count = pattern.shape[0], len(seeds)
    # One search from an extra node, joined to every seed, serves them all.
    indptr = np.append(pattern.indptr, pattern.nnz + count)
    parts = np.ones(indptr[-1]), np.append(pattern.indices, seeds), indptr
    graph = narrow_indices(sparse.csr_array(parts, (size + 1, size + 1)))
    owner = csgraph.breadth_first_order(graph, size)[1]
    owner[seeds], owner[owner < 0] = seeds, size
    while (owner != (further := owner[owner])).any():
        owner = further
    labels = np.full(size + 1, count, graph.indices.dtype)
    labels[seeds] = np.arange(count)
    labels = labels[owner]
    rows = np.repeat(labels[:-1], np.diff(pattern.indptr))
    columns = labels[pattern.indices]
    between = (rows != columns) & (np.maximum(rows, columns) < count)
    edges = np.ones(between.sum()), (rows[between], columns[between])
    return sparse.csr_array(edges, (count, count))


def for_pivoting(pattern: Any) -> Fill:
    """Order the columns of K, the transpose of a CSR pattern, for an LU with row swaps.

    Whatever the swaps, its factors lie within the Cholesky factor of ``K^H K`` (George
    and Ng, SIAM J. Sci. Stat. Comput. 6, 1985). Joining each row's first column to its
    others fills alike.
    """
    order = _superlu_order(pattern, "COLAMD")
    columns, firsts = _first_columns(pattern, order)
    shape = (len(order),) * 2
    stars = sparse.coo_array((np.ones(len(firsts)), (columns, order[firsts])), shape)
    return count_columns(stars.tocsr(), order)


def envelope_for_pivoting(pattern: Any, order: Array) -> Fill:
    """Bound the same factors, in some order, by the envelope of ``K^H K``."""
    columns, firsts = _first_columns(pattern, order)
    first = _positions(order)
    np.minimum.at(first, columns, firsts)
    return _fill(order, _lengths_from(first))


def _first_columns(pattern: Any, order: Array) -> tuple[Array, Array]:
    """Return the column of each entry of K, and the place of its row's first."""
    pattern = (abs(pattern.T) + sparse.eye_array(len(order))).tocsr()
    # A dense row would fill the bound, but it is seldom a pivot before the end.
    pattern = pattern[~hubs(pattern)]
    places = _positions(order)[pattern.indices]
    firsts = np.minimum.reduceat(places, pattern.indptr[:-1])
    return pattern.indices, np.repeat(firsts, np.diff(pattern.indptr))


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


def narrow_indices(matrix: Any) -> Any:
    """Give a matrix of our own the 32-bit indices that SuperLU and csgraph want."""
    if not matrix.indices.dtype == matrix.indptr.dtype == np.int32:
        matrix.indices, matrix.indptr = sparse.safely_cast_index_arrays(matrix)
    return matrix


def count_columns(pattern: Any, order: Array) -> Fill:
    return _fill(*_column_lengths(pattern, order))


def _column_lengths(pattern: Any, order: Array) -> tuple[Array, Array]:
    """Count the Cholesky factor in this order, in time near that of one product.

    Row i of L is the subtree of the elimination tree that joins i to its earlier
    neighbours, so a column's length is the number of such subtrees that hold it
    (Gilbert, Ng and Peyton, SIAM J. Matrix Anal. Appl. 15, 1994). The order comes
    back as a postorder of the tree, which has the same fill and lets SuperLU find
    its supernodes.
    """
    size = len(order)
    position, entries = _positions(order), pattern.tocoo()
    row, column = position[entries.row], position[entries.col]
    row, column = row[row > column], column[row > column]
    parent = _elimination_tree(row, column, size)
    visit, descendants = _preorder(parent)
    rank = _positions(visit)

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
    return order[visit[::-1]], running[rank + descendants] - running[rank]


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
