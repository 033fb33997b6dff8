"""Symmetric patterns for orderings and factorisations, and their true fill."""

from functools import reduce

import numpy as np
from scipy import sparse


def mesh(*sides):
    lines = (
        sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n))
        for n in sides
    )
    return sparse.csr_array(reduce(sparse.kronsum, lines))


def power_law_graph(size, per_node, seed=0):
    rng = np.random.default_rng(seed)
    ends = (size * rng.random((2, per_node * size)) ** 3).astype(np.int32)
    edges = sparse.csr_array((rng.random(per_node * size), tuple(ends)), (size, size))
    return edges + edges.T + sparse.eye_array(size)


def expander(size, per_node):
    """No part of it is busier than another."""
    rng, identity = np.random.default_rng(0), sparse.eye_array(size, format="csr")
    edges = sum(identity[rng.permutation(size)] for _ in range(per_node))
    return edges + edges.T + identity


def with_hubs(pattern, hubs, stride=1):
    bordered = sparse.lil_array(pattern)
    for hub in range(hubs):
        bordered[hub, hub::stride] = bordered[hub::stride, hub] = 1
    return bordered.tocsr()


PATTERNS = {
    "point": sparse.eye_array(1, format="csr"),
    "diagonal": sparse.eye_array(9, format="csr"),
    "mesh": mesh(5, 4, 6),
    "graph": power_law_graph(150, 2),
    "forest": sparse.block_diag([mesh(4, 5), mesh(7), mesh(3, 3)], format="csr"),
    "twins": sparse.kron(mesh(6, 7), np.ones((3, 3)), "csr"),
    "full": sparse.csr_array(np.ones((20, 20))),
}


def cholesky_column_lengths(pattern, order):
    filled = (pattern.toarray() != 0)[np.ix_(order, order)] | np.eye(
        len(order), dtype=bool
    )
    for column in range(len(order)):
        below = column + np.flatnonzero(filled[column:, column])
        filled[np.ix_(below, below)] = True
    return np.tril(filled).sum(axis=0)
