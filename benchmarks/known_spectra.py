"""Sparse matrices of any size whose singular values are known without a dense SVD."""

import functools
import math

import numpy as np
from scipy import linalg, sparse

SHAPES = ("square", "tall", "wide")


def _rotations(size, layers, rng, is_far, is_complex):
    """Return a unitary matrix: in each layer, rotations of disjoint pairs of axes."""
    product = sparse.eye_array(size, format="csr")
    for layer in range(layers):
        axes = (rng.permutation(size) if is_far else np.arange(size))[layer % 2 :]
        first, second = axes[:-1:2], axes[1::2]
        angles = rng.uniform(0, 2 * np.pi, len(first))
        cosines, sines = np.ones(size), np.sin(angles)
        cosines[first] = cosines[second] = np.cos(angles)
        if is_complex:
            sines = sines * np.exp(2j * np.pi * rng.random(len(first)))
        places = np.r_[first, second], np.r_[second, first]
        off = sparse.csr_array((np.r_[sines, -sines.conj()], places), (size, size))
        product = (sparse.diags_array(cosines) + off) @ product
    return product


def mixed(values, shape="square", is_far=False, is_complex=False, seed=0):
    """Hide a diagonal behind rotations: a band, or if far a matrix whose LU fills."""
    rng, short = np.random.default_rng(seed), len(values)
    long = short if shape == "square" else short + short // 2
    places = np.arange(short) * long // short, np.arange(short)
    entries = rng.permutation(np.asarray(values, float))
    diagonal = sparse.csr_array((entries, places), (long, short))
    left = _rotations(long, 2, rng, is_far, is_complex)
    right = _rotations(short, 2 + is_far, rng, is_far, is_complex)
    matrix = left @ diagonal @ right.T
    return sparse.csr_array(matrix.T if shape == "wide" else matrix)


def with_bulk(size, *special):
    """Fill up some values with a well-conditioned bulk from 0.1 to 1."""
    values = np.hstack([[], *special])
    return np.r_[values, np.linspace(0.1, 1, size - len(values))]


def with_gap(size, low, high, *special):
    """Fill up some values with a bulk from 0.1 to 1 that avoids ``(low, high)``."""
    values = np.hstack([[], *special])
    below, odd = divmod(size - len(values), 2)
    bulk = np.linspace(0.1, low, below), np.linspace(high, 1, below + odd)
    return np.hstack([values, *bulk])


def _sums(parts):
    return functools.reduce(lambda a, b: np.add.outer(a, b).ravel(), parts)


def laplacian(*sides, squared=False):
    """Return the Dirichlet Laplacian of a grid, or its square, and the values."""
    lines = [
        sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n))
        for n in sides
    ]
    matrix = sparse.csr_array(functools.reduce(sparse.kronsum, lines))
    values = _sums(
        [4 * np.sin(np.arange(1, n + 1) * np.pi / (2 * n + 2)) ** 2 for n in sides]
    )
    return (matrix @ matrix, values**2) if squared else (matrix, values)


def gradient(*sides):
    """Return the incidence matrix of a grid, and its values: one is zero."""
    blocks = []
    for axis, n in enumerate(sides):
        step = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(n - 1, n))
        before, after = (
            sparse.eye_array(math.prod(x)) for x in (sides[:axis], sides[axis + 1 :])
        )
        blocks.append(sparse.kron(sparse.kron(before, step, "csr"), after, "csr"))
    squares = _sums([4 * np.sin(np.arange(n) * np.pi / (2 * n)) ** 2 for n in sides])
    return sparse.csr_array(sparse.vstack(blocks)), np.sqrt(squares)


def incidence(tails, heads, nodes):
    """Return the edge-by-node incidence matrix of a graph."""
    edges = np.tile(np.arange(len(tails)), 2)
    entries = np.repeat([1.0, -1.0], len(tails))
    return sparse.csr_array(
        (entries, (edges, np.r_[tails, heads])), (len(tails), nodes)
    )


def components(count, nodes, seed=0):
    """Return the incidence matrix of so many random components, and its values."""
    rng, blocks = np.random.default_rng(seed), []
    for _ in range(count):
        tails = np.r_[np.arange(nodes), rng.integers(nodes, size=nodes)]
        steps = np.r_[np.ones(nodes, int), rng.integers(1, nodes, nodes)]
        blocks.append(incidence(tails, (tails + steps) % nodes, nodes))
    values = np.concatenate([linalg.svdvals(block.toarray()) for block in blocks])
    return sparse.csr_array(sparse.block_diag(blocks)), values


def wheel(n):
    """Return the Laplacian of a cycle with a hub (a dense row), and its values."""
    rim = np.arange(n)
    edges = incidence(np.r_[rim, rim], np.r_[(rim + 1) % n, np.full(n, n)], n + 1)
    values = np.r_[0, n + 1, 1 + 4 * np.sin(np.pi * rim[1:] / n) ** 2]
    return sparse.csr_array(edges.T @ edges), values


def fewest_products(values, target, neighbours=100):
    """Return about what any polynomial needs to tell a target's values apart.

    It counts the neighbours as a bulk, so a method can beat it in or beside a gap.
    """
    near = values[np.argsort(abs(values - target))[:neighbours]]
    depth = np.sqrt(max(values.max() ** 2 - np.mean(near) ** 2, 0))
    return np.pi * (len(near) - 1) / (np.ptp(near) or np.inf) * depth
