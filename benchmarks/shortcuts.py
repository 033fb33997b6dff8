"""Switch off each shortcut in turn, and see what it was worth.

A figure is the time, or the products and solves, without it over those with it. Calls
with and without it alternate, on one thread. "At most" is the largest single figure,
which for times has noise of about a tenth.
"""

import argparse
import statistics
import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
from known_spectra import laplacian, mixed, with_bulk
from scipy import sparse
from scipy.sparse.linalg import spilu
from threadpoolctl import threadpool_limits
from timing import as_operator, load

from jdsvds import partial_svd, truncated_svd
from jdsvds._engine.driver import start
from jdsvds._engine.policy import first
from jdsvds._engine.policy.methods import Solver
from jdsvds._engine.problem import Selection
from jdsvds._engine.transforms.shift_invert import ShiftInvert
from jdsvds._engine.verify import recycling

REPEATS = 3
# Larger matrices would take minutes, and the dearer groups take only every third.
MOST_ENTRIES = 60_000
solve = partial(partial_svd, rng=0)


def real_problems(matrices):
    """Yield a group's name with each of its calls."""
    for index, a in enumerate(matrices):
        norm = solve(a, 1).s[0]
        for asked in ((5,), (40,), (5, "SM"), (5, 0.2 * norm), (5, 0.8 * norm)):
            yield "sweep", partial(solve, a, *asked)
        yield "one value", partial(solve, a, 1)
        yield "operator", partial(solve, as_operator(a), 10)
        if index % 3:
            continue
        yield "cut-off", partial(truncated_svd, a, cutoff=0.93, rng=0)
        yield (
            "jdsvd",
            partial(solve, a, 4, 0.8 * norm, solver="rhjdsvd", factorize=False),
        )
        nearby = a.copy()
        nearby.data *= 1 + 1e-6 * np.random.default_rng(0).standard_normal(a.nnz)
        for which, solver in (
            ("LM", "auto"),
            (norm / 2, "auto"),
            (norm / 2, "rhjdsvd"),
        ):
            last = solve(a, 8, which)
            yield "warm", partial(solve, nearby, 8, which, start=last, solver=solver)


def made_problems():
    rng = np.random.default_rng(0)
    u, v = (np.linalg.qr(rng.normal(size=(m, 1200)))[0] for m in (1500, 1200))
    yield "jobs", partial(solve, u * np.exp(-np.arange(1200) / 8) @ v.T, 100)
    decay = np.arange(1, 8001, dtype="f4") ** -0.5
    yield (
        "jobs",
        partial(solve, rng.standard_normal((20_000, 400), "f4") * decay[:400], 40),
    )
    words = sparse.random_array((30_000, 8000), density=0.003, rng=0, dtype="f4")
    yield "jobs", partial(solve, words @ sparse.diags_array(decay), 80)
    yield "copies", partial(solve, mixed(with_bulk(3000, np.full(60, 3.0))), 40)
    crowd = np.r_[np.arange(8000, 9980, 2), np.arange(10_001, 10_021)] / 1e4
    yield (
        "jdsvd",
        partial(
            solve, sparse.diags_array(crowd), 20, 1.0, solver="rhjdsvd", inner_tol=1e-3
        ),
    )
    line = sparse.diags_array(np.linspace(0.1, 1, 3000), format="csr")
    yield "deep", partial(solve, line, 3, 0.5001, solver="lanczos")
    grid = sparse.csc_array(laplacian(70, 73)[0])
    lu = spilu(grid, drop_tol=1e-4, fill_factor=20)
    yield "definite", partial(solve, sparse.csr_array(laplacian(150, 131)[0]), 8, "SM")
    table = rng.standard_normal((4000, 500))
    yield "table", partial(solve, table, 3, 70.0, solver="lanczos")
    yield "table", partial(solve, table[:100, :50].copy(), 3, solver="lanczos")
    for rtol in (0, 1e-10):
        yield (
            "preconditioned",
            partial(solve, grid, 4, "SM", preconditioner=lu, rtol=rtol),
        )


def giving(value):
    return lambda *_: value


def giving_at_once(value):
    def steps(*_):
        yield from ()
        return value

    return steps


def unrecycled(converged, *_):
    return converged.attempt((yield from converged.vectors())), None


def without_tears(converged, rng, usual=recycling.from_lanczos):
    with patch.object(type(converged.run), "is_orthogonal", False):
        return (yield from usual(converged, rng))


def offers_without(solver, usual=first.offers):
    return lambda problem: {
        x: y for x, y in usual(problem).items() if x.solver is not solver
    }


# Each with the groups that it bears on, what to replace within the engine, and by what.
SHORTCUTS = {
    "a run is its own check": (
        ["one value"],
        "verify.recycling._can_check_itself",
        giving(False),
    ),
    "tearing": (["sweep", "operator"], "verify.recycling.from_lanczos", without_tears),
    "guard vectors": (["sweep", "deep"], "verify.recycling._with_guards", unrecycled),
    "searches side by side": (["jobs"], "policy.choices.SEARCH_GAIN", 0),
    "testing one pair": (
        ["sweep", "operator"],
        "solvers.monitor.ConvergenceMonitor._still_lags",
        giving(False),
    ),
    "beating rounding": (
        ["sweep"],
        "solvers.ritz.RitzExtraction._beats_rounding",
        giving(False),
    ),
    "a rough value below a cut-off": (["cut-off"], "solvers.wanted.CLEAR_SHARE", 0),
    "giving up orthogonality": (
        ["deep"],
        "policy.pacing.orthogonality_pays",
        giving(True),
    ),
    "sharing the norm's run": (["sweep"], "driver.start.first_run", giving(None)),
    "moving the shift": (["sweep"], "policy.costs.Costs.better_factors", giving(None)),
    "uncorrected solves": (["sweep"], "factorization.factorizer.UNCORRECTED_EXCESS", 1),
    "splitting a Hermitian matrix": (
        ["sweep"],
        "factorization.matrices.Matrices.splits_at",
        giving(False),
    ),
    "factors for a warm start": (["warm"], "policy.first._had_factors", giving(False)),
    "summed start vectors": (["warm"], "solvers.jdsvd_start.LEAST_SPREAD", np.inf),
    "a Lanczos start": (["jdsvd"], "solvers.jdsvd_start.MOST_STEPS", 0),
    "projected neighbours": (["jdsvd"], "kernels.subspace.NEIGHBOURHOOD", -1),
    "an eigenvector as left vector": (
        ["preconditioned"],
        "solvers.davidson.Davidson._own_phase",
        giving_at_once(0),
    ),
    "the range finder": (["jobs"], "policy.first._may_decay_fast", giving(False)),
    "the Gram matrix": (["jobs"], "policy.first.offers", offers_without(Solver.GRAM)),
    "block Lanczos": (
        ["jobs"],
        "policy.first.offers",
        offers_without(Solver.BLOCK_LANCZOS),
    ),
    "single precision": (["jobs"], "policy.first.in_single", giving(None)),
    "images that are orthogonal already": (
        ["one value", "operator"],
        "kernels.rayleigh_ritz._lengths_if_orthogonal",
        giving(None),
    ),
    "remembering a ranking": (
        ["one value", "cut-off"],
        "problem.Selection._ranking",
        Selection._rank,
    ),
    "keeping an operator's images": (["operator"], "transforms.normal.IMAGE_SHARE", 0),
    "trying a start's best columns": (["warm"], "driver.start.sort", start._sorted),
    "the root of a definite inverse": (
        ["definite"],
        "policy.spectral.DefiniteInverse",
        ShiftInvert,
    ),
    "a dense Gram matrix": (
        ["table"],
        "operators.gram.ExplicitProducts.gram_kernel",
        lambda x, *_: x.gram,
    ),
    "a small array in one call": (
        ["table"],
        "operators.dense.DenseProducts._small",
        None,
    ),
    "deciding halfway through the norm": (["sweep"], "driver.start.WIDE_GAP", np.inf),
    "the crowd beside a gap": (["sweep"], "policy.estimates.BULK_RATIO", 0),
    "filtering copies": (["copies"], "policy.clusters.worth_a_block", giving(None)),
}


def cost(call, *replacement):
    with ExitStack() as stack:
        if replacement:
            stack.enter_context(patch(*replacement))
        start = time.perf_counter()
        result = call()
        return time.perf_counter() - start, result.products + result.solves


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where the matrices are, as NAME.npz")
    parser.add_argument(
        "names", nargs="*", help="only the shortcuts that contain these"
    )
    args = parser.parse_args()
    matrices = [load(args.folder, x.stem) for x in sorted(args.folder.glob("*.npz"))]
    problems = [
        *real_problems([a for a in matrices if a.nnz < MOST_ENTRIES]),
        *made_problems(),
    ]
    print("| Shortcut | Time | At most | Work | At most |\n|---|--:|--:|--:|--:|")
    for name, (groups, place, stand_in) in SHORTCUTS.items():
        if args.names and not any(word in name for word in args.names):
            continue
        ratios, off = [], (f"jdsvds._engine.{place}", stand_in)
        for call in (call for group, call in problems if group in groups):
            runs = np.array([(cost(call), cost(call, *off)) for _ in range(REPEATS)])
            usual, without = runs.min(axis=0)
            ratios.append(without / usual)
        cells = (
            f(x) for x in np.array(ratios).T for f in (statistics.geometric_mean, max)
        )
        print(f"| {name} |", *(f"{x:.2f} |" for x in cells), flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
