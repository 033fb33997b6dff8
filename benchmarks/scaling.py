"""Time and peak memory of an interior query as the matrix grows.

Each size runs in a process of its own. The matrix has a sparse bulk with values
below 2, and the same planted values from 2.5 to 4 at every size.
"""

import argparse
import multiprocessing
import resource
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy import sparse
from shares import share_in_products

from jdsvds import partial_svd

PLANTED = np.linspace(2.5, 4, 31)
TARGET, K = 3.21, 5
PER_ROW, BAND, CHUNK = 11, 2000, 100_000


def generate(rows, columns):
    """Build the matrix in chunks, so that building it sets no peak of its own."""
    rng, planted = np.random.default_rng(0), len(PLANTED)
    data, indices = np.empty((rows, PER_ROW)), np.empty((rows, PER_ROW), np.int32)
    size = 0.7 / np.sqrt(PER_ROW * rows / columns)
    for top in range(0, rows, CHUNK):
        row = np.arange(top, min(top + CHUNK, rows))[:, None]
        offsets = rng.integers(BAND, size=(len(row), PER_ROW))
        indices[row[:, 0]] = planted + (row * columns // rows + offsets) % (
            columns - planted
        )
        data[row[:, 0]] = size * rng.choice([-1.0, 1.0], offsets.shape)
    data[:planted] = PLANTED[:, None] / PER_ROW
    indices[:planted] = np.arange(planted)[:, None]
    indptr = np.arange(0, data.size + 1, PER_ROW, dtype=np.int32)
    return sparse.csr_array((data.ravel(), indices.ravel(), indptr), (rows, columns))


def run(rows, columns):
    a, results = generate(rows, columns), []
    began = time.perf_counter()
    share = share_in_products(lambda: results.append(partial_svd(a, K, TARGET, rng=0)))
    seconds, (result,) = time.perf_counter() - began, results
    expected = np.sort(PLANTED[np.argsort(abs(PLANTED - TARGET))[:K]])
    np.testing.assert_allclose(result.s, expected, rtol=1e-12)
    matrix = sum(x.nbytes for x in (a.data, a.indices, a.indptr)) / 2**20
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10
    return (
        f"| {rows:,} x {columns:,} | {a.nnz:,} | {seconds:.1f} | {result.products} | "
        f"{share:.0%} | {matrix:.0f} | {peak:.0f} |"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    sizes = [400_000, 4_000_000, 5_000_000]
    parser.add_argument("rows", nargs="*", type=int, default=sizes)
    parser.add_argument("--aspect", type=int, default=1, help="rows per column")
    args = parser.parse_args()
    print("| Shape | Nonzeros | Seconds | Products | In them | Matrix, MiB | Peak |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for rows in args.rows:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            print(pool.submit(run, rows, rows // args.aspect).result(), flush=True)


if __name__ == "__main__":
    main()
