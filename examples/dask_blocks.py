"""Decompose a matrix that is stored as files of rows, and is never whole in memory.

Needs the extra "dask". With a ``distributed.Client`` open, the same code reads each
file once, on a worker.
"""

import tempfile
from pathlib import Path

import dask
import dask.array as da
import numpy as np
from scipy import sparse

from jdsvds import partial_svd
from jdsvds.dask import as_operator

rng = np.random.default_rng(0)
block_shape = 5000, 300
weights = sparse.diags_array(1 / np.arange(1, block_shape[1] + 1))

with tempfile.TemporaryDirectory() as folder:
    paths = [Path(folder, f"rows-{index}.npz") for index in range(6)]
    for path in paths:
        rows = sparse.random_array(block_shape, density=0.01, rng=rng) @ weights
        sparse.save_npz(path, rows.tocsr(), compressed=False)

    read = dask.delayed(sparse.load_npz)
    blocks = [da.from_delayed(read(path), block_shape, float) for path in paths]
    A = as_operator(da.concatenate(blocks))
    result = partial_svd(A, k=3, rng=0)

print(f"largest values of a {A.shape[0]} x {A.shape[1]} matrix: {result.s}")
print(f"{A.round_trips} round trips moved {A.bytes_moved / 1e6:.1f} MB")
