"""Time the core's kernels beside SciPy's products and the machine's bandwidth.

A kernel's share is the time to read the bytes that it must move, over its own time.
The reading is done by as many threads, on an array as large as the kernel's data.
"""

import argparse
import time
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits
from timing import load

from jdsvds._engine.kernels.lanczos import Lanczos
from jdsvds._engine.kernels.minres import minres
from jdsvds._engine.linalg.pieces import add_combinations, inner_products
from jdsvds._engine.linalg.threads import ThreadPool
from jdsvds._engine.operators.build import products_for
from jdsvds._engine.operators.operator import Operator
from jdsvds._engine.resources import Resources
from jdsvds._engine.transforms.chebyshev import Argument, Chebyshev

THREADS = 1, 2, 8
STEPS = 40
WIDTH = 16
BASIS = 64
REPEAT_SECONDS = 0.25


def best(call):
    times = []
    while sum(times) < REPEAT_SECONDS or len(times) < 3:
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def read_rate(size, pool):
    """Return the bytes in a second at which threads read an array again and again."""
    x = np.ones((int(size) // (8 * WIDTH), WIDTH), order="F")
    return x.nbytes / best(partial(inner_products, [x], x[:, :1], pool))


def kernels(a, pool):
    """Yield each kernel's name, a call, its repeats, and the bytes moved and held."""
    backend = products_for(a, Resources.of_process(pool))
    operator, (rows, columns) = Operator(backend), backend.shape
    sliced = operator.gram_kernel(STEPS, may_square=False)
    x = np.random.default_rng(0).standard_normal(columns).astype(a.dtype)
    x /= np.linalg.norm(x)
    block, basis = np.tile(x, (WIDTH, 1)).T.copy(), np.tile(x, (BASIS, 1)).T
    total, top = np.zeros_like(basis[:, :5]), backend.norm_bound**2

    def lanczos():
        run = Lanczos(sliced, x, pool)
        while len(run) < STEPS:
            run.advance(STEPS - len(run))

    def solve():
        list(minres(sliced, top / 100, basis[:, :1], x[::-1].copy(), 0.0, STEPS))

    def chebyshev():
        run = Chebyshev(operator, Argument(top / 2, top / 2), block)
        while run.degree < 4:
            run.advance(4 - run.degree)

    csr = a.data.nbytes + 4 * (a.nnz + rows)
    is_narrow = (a.data.astype(np.float32, casting="unsafe") == a.data).all()
    copies = 2 * a.nnz * (4 + (4 if is_narrow else a.dtype.itemsize))
    held = copies + x.itemsize * rows + 2 * x.nbytes
    moved, wide = held + x.itemsize * rows, csr + 2 * block.nbytes
    yield "Gram, CSR", partial(backend.gram, x), 1, *[csr + 2 * x.nbytes] * 2
    yield "Gram, sliced", partial(sliced, x), 1, moved, held
    yield "Lanczos step", lanczos, STEPS, moved + 9 * x.nbytes, held + x.nbytes
    yield "MINRES step", solve, STEPS, moved + 20 * x.nbytes, held + 5 * x.nbytes
    yield f"Gram, {WIDTH} columns", partial(backend.gram, block), 1, wide, wide
    yield "Chebyshev step", chebyshev, 4, wide + 4 * block.nbytes, wide + block.nbytes
    combine = partial(add_combinations, total, [basis], np.ones((BASIS, 5)), pool)
    yield "5 Ritz vectors", combine, 1, *[basis.nbytes + 2 * total.nbytes] * 2


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where the matrices are, as NAME.npz")
    parser.add_argument("matrices", nargs="+", help="real ones, in double precision")
    args = parser.parse_args()
    print("| Matrix | Kernel | 1 thread, µs | Share | 2 threads | Share | 8 threads |")
    print("|---|---|--:|--:|--:|--:|--:|")
    for name in args.matrices:
        a, cells = load(args.folder, name), {}
        tall = a if a.shape[0] >= a.shape[1] else a.T
        adjoint, x = tall.T, np.ones(tall.shape[1])
        seconds = best(lambda: adjoint @ (tall @ x))  # noqa: B023
        print(f"| {name} | SciPy's `A.T @ (A @ x)` | {1e6 * seconds:.0f} | | | | |")
        for threads in THREADS:
            pool = ThreadPool(threads)
            for kernel, call, repeats, moved, held in kernels(tall.tocsr(), pool):
                seconds = best(call) / repeats
                cells.setdefault(kernel, []).append(f"{1e6 * seconds:.0f}")
                if threads != THREADS[-1]:
                    cells[kernel].append(
                        f"{moved / read_rate(held, pool) / seconds:.0%}"
                    )
            pool.close()
        for kernel, row in cells.items():
            print(f"| | {kernel} | {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
