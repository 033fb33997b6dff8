"""Compare ways to find the largest singular values of a Dask array.

Prints a Markdown table. Every method finds the vectors too. With --overhead, it
times round trips on tiny blocks instead.
"""

import argparse
import math
import statistics
import time
import timeit
from contextlib import ExitStack
from functools import partial

import dask
import dask.array as da
import numpy as np
from distributed import Client, LocalCluster
from scipy.sparse.linalg import LinearOperator
from scipy.sparse.linalg import svds as scipy_svds

import jdsvds
import jdsvds.dask
from jdsvds.dask import as_operator


class PlainOperator(LinearOperator):
    """The operator that one writes by hand, with a ``compute`` for each product."""

    def __init__(self, x):
        super().__init__(x.dtype, x.shape)
        self.x, self.round_trips, self.bytes_moved = x, 0, 0

    def _matmat(self, X):
        return self._multiply(self.x, X)

    def _rmatmat(self, Y):
        return self._multiply(self.x.T, Y)

    def _multiply(self, x, X):
        image = (x @ da.from_array(X, (x.chunks[1], -1))).compute()
        self.round_trips += 1
        self.bytes_moved += X.nbytes + image.nbytes
        return image


def by_jdsvds(x, k, tol=0):
    A = as_operator(x)
    return jdsvds.svds(A, k, tol=tol, rng=0)[1], A.round_trips, A.bytes_moved


def by_jdsvds_on_cluster(x, k):
    # Its further tasks, on the long vectors, are not the operator's to count.
    return jdsvds.dask.svds(x, k, rng=0)[1], None, None


def by_scipy(x, k):
    A = PlainOperator(x)
    return scipy_svds(A, k, rng=0)[1], A.round_trips, A.bytes_moved


def by_sketch(x, k, passes):
    triplets = dask.compute(
        *da.linalg.svd_compressed(x, k, n_power_iter=passes, seed=0)
    )
    return triplets[1][::-1], 1, sum(part.nbytes for part in triplets)


METHODS = {
    "jdsvds": by_jdsvds,
    "jdsvds, `tol=1e-2`": partial(by_jdsvds, tol=1e-2),
    "`jdsvds.dask.svds`": by_jdsvds_on_cluster,
    "SciPy `svds`, plain operator": by_scipy,
    "`svd_compressed`": partial(by_sketch, passes=0),
    "`svd_compressed`, 4 power steps": partial(by_sketch, passes=4),
}


def generate(rows, columns, blocks):
    """Return a matrix whose values fall as slowly as those of much real data."""
    chunks = math.ceil(rows / blocks), -1
    x = da.random.default_rng(0).standard_normal((rows, columns), chunks=chunks)
    return (x / np.sqrt(np.arange(1, columns + 1))).persist()


def compare(x, k):
    # Squaring costs the largest values no accuracy.
    exact = np.sqrt(np.linalg.eigvalsh((x.T @ x).compute())[-k:])
    print("| Method | Seconds | Relative error | Round trips | MB |")
    print("|---|--:|--:|--:|--:|")
    for name, method in METHODS.items():
        start = time.perf_counter()
        values, trips, moved = method(x, k)
        seconds = time.perf_counter() - start
        error = abs(values / exact - 1).max()
        traffic = "|" if trips is None else f"{trips} | {moved / 1e6:.1f}"
        print(f"| {name} | {seconds:.2f} | {error:.0e} | {traffic} |")
    print(
        "\nFor jdsvds, MB counts vectors to and from the blocks. For the others it "
        "counts only\nthose that leave or reach the caller."
    )


def overhead():
    print("| Blocks | `gram_matmat`, ms | `(x.T @ (x @ X)).compute()`, ms |")
    print("|--:|--:|--:|")
    X = np.ones((100, 4))
    for blocks in (2, 8, 32):
        x = generate(200 * blocks, len(X), blocks)
        ours = median_ms(partial(as_operator(x).gram_matmat, X))
        plain = median_ms(lambda x=x: (x.T @ (x @ X)).compute())
        print(f"| {blocks} | {ours:.1f} | {plain:.0f} |")


def median_ms(call):
    return 1e3 * statistics.median(timeit.repeat(call, number=1, repeat=15))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=100_000)
    parser.add_argument("--columns", type=int, default=500)
    parser.add_argument("--blocks", type=int, default=8)
    parser.add_argument("-k", type=int, default=10)
    parser.add_argument(
        "--workers",
        type=int,
        default=2,
        help="processes; 0 uses the threaded scheduler",
    )
    parser.add_argument("--overhead", action="store_true")
    arguments = parser.parse_args()
    with ExitStack() as stack:
        if arguments.workers:
            cluster = LocalCluster(
                n_workers=arguments.workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
            )
            stack.enter_context(Client(stack.enter_context(cluster)))
        if arguments.overhead:
            overhead()
        else:
            x = generate(arguments.rows, arguments.columns, arguments.blocks)
            compare(x, arguments.k)


if __name__ == "__main__":
    main()
