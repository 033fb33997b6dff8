"""Time interior values in a crowded spectrum: at the paper's sizes, in bands, and on
one worker against two.
"""

import argparse
import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from known_spectra import fewest_products, laplacian, mixed
from peers import RESIDUAL, primme
from scipy import linalg, sparse
from timing import best_run, is_right

from jdsvds import interval_svd, partial_svd

# The shape and the entries of the paper's largest matrices, k, and the share of the
# values below the target.
PAPER_SIZES = {
    "watson_1": (201_155, 386_992, 1_055_093, 5, 0.998),
    "degme": (185_501, 659_415, 8_127_528, 5, 0.9997),
    "tomographic1": (73_159, 59_498, 647_495, 100, 0.99),
}


def kronecker(rows, columns, entries, rng):
    """Return a product of two sparse matrices, of about this size, and its values."""
    rows, columns, entries = (round(x**0.5) for x in (rows, columns, entries))
    long, factors = max(rows, columns), []
    for _ in range(2):
        i = np.r_[np.arange(long) % rows, rng.integers(rows, size=entries - long)]
        j = np.r_[
            rng.permutation(long) % columns, rng.integers(columns, size=entries - long)
        ]
        data = rng.choice([-1, 1], entries) * rng.uniform(0.5, 1.5, entries)
        factors.append(sparse.csr_array((data, (i, j)), shape=(rows, columns)))
    values = np.outer(*(linalg.svdvals(x.toarray()) for x in factors))
    return sparse.csr_array(sparse.kron(*factors)), np.sort(values.ravel())


def ours(a, k, which, **options):
    result = partial_svd(a, k, which, rtol=RESIDUAL, rng=0, **options)
    return result.u, result.s, result.vh


def cell(outcome):
    return (
        outcome if isinstance(outcome, str) else "{:.1f} s, {:.0f} MiB".format(*outcome)
    )


def sizes(args):
    named = (partial(ours, solver=x, factorize=False) for x in ("lanczos", "rhjdsvd"))
    solvers = ours, *named, primme
    print("| As large as | k | F | auto | Lanczos | RHJDSVD | PRIMME |")
    print("|---|" + "--:|" * 6)
    for name, (*size, k, depth) in PAPER_SIZES.items():
        a, values = kronecker(*(args.scale * x for x in size), np.random.default_rng(0))
        place = int(depth * len(values))
        target = 0.6 * values[place - 1] + 0.4 * values[place]
        wanted = np.sort(values[np.argsort(abs(values - target))[:k]])
        judge = partial(is_right, a, {"k": k, "norm": values[-1], "values": wanted})
        cells = [
            cell(
                best_run(
                    partial(x, a, k, target),
                    lambda y, judge=judge: judge(*y),
                    args.limit,
                )
            )
            for x in solvers
        ]
        fewest = f"{fewest_products(values, target):,.0f}"
        print("|", " | ".join([name, str(k), fewest, *cells]), "|", flush=True)


def interval(values, low, count):
    """Return the ends of an interval that holds so many values, from about `low`."""
    ends = (values[1:] + values[:-1])[
        np.searchsorted(values, low) + np.array([0, count])
    ]
    return tuple(ends / 2)


def two_matrices():
    values = np.sort(np.random.default_rng(0).random(14_000))
    yield "Random pattern", mixed(values, "tall", is_far=True), values, 0.5
    grid, values = laplacian(150, 131)
    yield "150 x 131 grid", grid, np.sort(values), 2.0


def bands(args):
    counts = 5, 200, 400, 800
    print("| Matrix |", " | ".join(map(str, counts)), "|\n|---|" + "--:|" * len(counts))
    for name, a, values, low in two_matrices():
        cells = [
            cell(
                best_run(
                    partial(interval_svd, a, *interval(values, low, count), rng=0),
                    lambda result, count=count: len(result.s) == count,
                    args.limit,
                )
            )
            for count in counts
        ]
        print("|", " | ".join([name, *cells]), "|", flush=True)


def workers(args, count=400):
    print("| Matrix | One worker | Two | Ratio |\n|---|--:|--:|--:|")
    for name, a, values, low in two_matrices():
        seconds = []
        for size in 1, 2:
            with ProcessPoolExecutor(
                size, multiprocessing.get_context("spawn")
            ) as pool:
                # The workers start, and import the package.
                interval_svd(np.diag(np.arange(9.0)), 1, 8, executor=pool)
                start = time.perf_counter()
                result = interval_svd(
                    a, *interval(values, low, count), executor=pool, rng=0
                )
                seconds.append(time.perf_counter() - start)
                assert len(result.s) == count
        one, two = seconds
        print(f"| {name} | {one:.1f} | {two:.1f} | {one / two:.2f} |", flush=True)


def main():
    tables = {x.__name__: x for x in (sizes, bands, workers)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=tables)
    parser.add_argument("--scale", type=float, default=1, help="of the paper's sizes")
    parser.add_argument("--limit", type=float, default=60, help="seconds for one run")
    args = parser.parse_args()
    tables[args.table](args)


if __name__ == "__main__":
    main()
