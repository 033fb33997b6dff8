"""Sparse matrices of any size whose singular values are known without a dense SVD."""

import numpy as np
from scipy import sparse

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
