"""Seeded sparse matrices with everything that can trouble a kernel."""

from contextlib import contextmanager
from dataclasses import replace

import numpy as np
from checks import gaussian
from scipy import sparse

from jdsvds._engine.linalg.threads import ThreadPool
from jdsvds._engine.operators.compressed import compressed, transposed
from jdsvds._engine.resources import COSTS, LIMITS, Resources

DTYPES = ["float32", "float64", "complex64", "complex128"]
DOUBLES = ["float64", "complex128"]


def ragged(rng, dtype, rows=None, columns=None):
    """Return CSR or CSC with empty and long lines, and unsorted, repeated entries."""
    rows, columns = (n or int(2 ** rng.uniform(0, 12)) for n in (rows, columns))
    is_transposed = rng.random() < 0.5
    shape = (columns, rows) if is_transposed else (rows, columns)
    lengths = rng.poisson(2 ** rng.uniform(-1, 5), shape[0])
    lengths[rng.integers(shape[0], size=3)] = rng.integers(2000, size=3)
    index = rng.choice([np.int32, np.int64])
    indices = (shape[1] * rng.random(lengths.sum()) ** rng.choice([1, 4])).astype(index)
    data = gaussian(rng, len(indices), dtype)
    if rng.random() < 0.3:
        # These fit in single precision, which a sliced copy makes use of.
        data = np.round(8 * data)
    starts = np.r_[0, lengths.cumsum()].astype(index)
    for array in (data, indices, starts):
        array.flags.writeable = False
    matrix = compressed(sparse.csr_array, shape, data, indices, starts)
    return transposed(matrix) if is_transposed else matrix


def in_any_layout(rng, block):
    layouts = [
        np.ascontiguousarray,
        np.asfortranarray,
        lambda x: np.repeat(x[::-1], 2, axis=0)[::-2],
        lambda x: np.repeat(x.T, 3, axis=0)[::3].T,
    ]
    block = layouts[rng.integers(len(layouts))](block)
    block.flags.writeable = False
    return block


@contextmanager
def resources_of(threads, **limits):
    pool = ThreadPool(int(threads))
    try:
        yield Resources(pool, COSTS, replace(LIMITS, **limits))
    finally:
        pool.close()


def assert_near(actual, expected, size, roundings=20):
    """Assert an error of a few roundings of something this large."""
    assert (actual.dtype, actual.shape) == (expected.dtype, expected.shape)
    error = np.linalg.norm((actual - expected).ravel())
    assert error <= roundings * np.finfo(actual.dtype).eps * size
