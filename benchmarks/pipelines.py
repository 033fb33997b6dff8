"""Time what pipelines do (small calls, an interval, a sweep) beside SciPy's way."""

import argparse
import time
import timeit
from functools import partial
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.sparse import linalg
from timing import as_operator, load

from jdsvds import count_singular_values, interval_svd, partial_svd, prepare, svds

INTERVAL_COUNT = 200


def timed(function):
    began = time.perf_counter()
    return function(), time.perf_counter() - began


def show(task, ours, peer):
    print(f"| {task} | {ours:.3g} | {peer:.3g} | {peer / ours:.2f} |", flush=True)


def small_calls():
    rng = np.random.default_rng(0)
    matrices = {
        "100 x 50 array": rng.standard_normal((100, 50)),
        "100 x 50 sparse": sparse.random_array((100, 50), density=0.1, rng=0).tocsr(),
        "1000 x 500 sparse": sparse.random_array(
            (1000, 500), density=0.02, rng=0
        ).tocsr(),
    }
    for name, a in matrices.items():
        for k in (1, 6):
            ours, peer = (
                min(timeit.repeat(partial(function, a, k, rng=0), number=1, repeat=30))
                for function in (svds, linalg.svds)
            )
            show(f"{name}, k={k}, against ARPACK", ours, peer)


def interval(folder):
    a, middle = load(folder, "af23560"), 300.0

    def by_eigsh():
        gram = sparse.csc_array(a.T @ a)
        v = linalg.eigsh(gram, INTERVAL_COUNT, sigma=middle**2)[1]
        return np.sort(np.linalg.svd(a @ v, full_matrices=False)[1])

    values, peer = timed(by_eigsh)
    low, high = values[0] - 1e-6, values[-1] + 1e-6
    result, ours = timed(lambda: interval_svd(a, low, high, rng=0))
    np.testing.assert_allclose(result.s, values, rtol=1e-10)
    task = f"af23560, the {len(values)} triplets in [{low:.1f}, {high:.1f}]"
    show(f"{task}, against shift-invert `eigsh`", ours, peer)


def sweep(size=400):
    bands = [-1.0, 1.0, 1.0, 1.0, 1.0]
    grcar = sparse.diags_array(bands, offsets=range(-1, 4), shape=(size, size)).tocsr()
    shifts = np.linspace(-1.5, -0.7, 10) + 1.5j
    matrices = [(grcar - z * sparse.eye_array(size)).tocsr() for z in shifts]

    def warm():
        results = [None]
        for a in matrices:
            results.append(partial_svd(a, 1, "SM", start=results[-1], rng=0))
        return [result.s for result in results[1:]]

    values, ours = timed(warm)
    cold, peer = timed(
        lambda: [linalg.svds(a, 1, which="SM", rng=0)[1] for a in matrices]
    )
    np.testing.assert_allclose(values, cold, rtol=1e-8)
    show(
        f"Grcar({size}), a sweep of {len(shifts)} points, against ARPACK",
        ours,
        peer,
    )


def session(A, low, high):
    count = count_singular_values(A, low, high, rng=0)
    assert len(interval_svd(A, low, high, rng=0).s) == count
    targets = low * np.array([0.6, 0.8, 1.2, 1.4])
    return [partial_svd(A, 5, target, rng=0).s for target in targets]


def prepared(folder):
    print("\n| A count, a band and four targets | As it is | Prepared | Ratio |")
    print("|---|--:|--:|--:|")
    problems = {
        "lp_dfl001": (load(folder, "lp_dfl001"), 6.0, 6.05),
        "af23560": (load(folder, "af23560"), 300.0, 305.0),
        "4000 x 1000 array": (np.random.default_rng(0).random((4000, 1000)), 17, 17.2),
    }
    for name, (a, *ends) in problems.items():
        plain, slow = timed(partial(session, a, *ends))
        same, quick = timed(lambda a=a, ends=ends: session(prepare(a), *ends))
        np.testing.assert_allclose(same, plain, rtol=1e-10)
        print(f"| {name} | {slow:.2f} | {quick:.2f} | {slow / quick:.2f} |", flush=True)


def warm_starts(folder):
    print("\n| Input | `which` | Solver | Cold | Solves | Warm | Solves |")
    print("|---|---|---|--:|--:|--:|--:|")
    a = load(folder, "pde2961")
    nearby = a.copy()
    nearby.data *= 1 + 1e-6 * np.random.default_rng(0).standard_normal(a.nnz)
    for kind, wrap in (("matrix", lambda x: x), ("operator", as_operator)):
        for which in ("LM", 9.0):
            start = partial_svd(wrap(a), 5, which, rng=0)
            for solver in ("auto", "rhjdsvd", "davidson"):
                cold, warm = (
                    partial_svd(wrap(nearby), 5, which, solver=solver, start=x, rng=0)
                    for x in (None, start)
                )
                name = solver if solver == cold.solver else f"{solver} ({cold.solver})"
                work = (f"{x.products} | {x.solves}" for x in (cold, warm))
                print(f"| {kind} | {which} | {name} | {' | '.join(work)} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where the matrices are, as NAME.npz")
    folder = parser.parse_args().folder
    print("| Task | jdsvds | SciPy | Ratio |\n|---|--:|--:|--:|")
    small_calls()
    interval(folder)
    sweep()
    prepared(folder)
    warm_starts(folder)
    ken = load(folder, "lp_ken_18")
    count, seconds = timed(lambda: count_singular_values(ken, 3.67771, 3.67772))
    print(f"\nlp_ken_18 has {count} values in [3.67771, 3.67772]: {seconds:.1f} s.")


if __name__ == "__main__":
    main()
