"""Race PRIMME on ill-conditioned problems, with the same preconditioner for both.

The figure is (PRIMME's time) / (ours, with the check for missed values), without the
preconditioner's set-up. A short run is the best of several, since the first pays for
imports. Both are asked for residuals of 1e-10 of the norm.
Answers are judged against a formula's values, or else an exact LU's.
Needs PRIMME and PyAMG.
"""

import argparse
import sys
import time
from functools import partial

import numpy as np
import primme
import pyamg
from known_spectra import laplacian, mixed
from peers import RESIDUAL
from scipy import sparse
from scipy.sparse import linalg
from threadpoolctl import threadpool_limits
from timing import in_child

from jdsvds import partial_svd

# Each solver has its own estimate of the norm, so the judge allows this much more.
SLACK = 2
# Runs are repeated until they have taken this many seconds.
REPEATING = 1


def two_cycles(matrix):
    """Approximate the inverse of the square of a positive definite matrix."""
    levels = pyamg.ruge_stuben_solver(sparse.csr_matrix(matrix))
    cycle = levels.aspreconditioner()
    return lambda x: cycle @ (cycle @ x)


def by_exact_inverse(a, k, inverse):
    """Return the k smallest values and the largest, given the inverse of A^H A."""
    operator = linalg.LinearOperator((a.shape[1],) * 2, inverse, dtype=float)
    smallest = linalg.eigsh(operator, k, return_eigenvectors=False) ** -0.5
    # The norm only scales tolerances, so a few digits are enough.
    norm = linalg.svds(a, 1, tol=0.03, return_singular_vectors=False, rng=0)
    return np.r_[smallest, norm]


def cube(side, k=4):
    a, values = laplacian(side, side, side)
    return a, values, k, "SM", two_cycles(a)


def gradient(side, k=4):
    step = sparse.diags_array([1.0, -1.0], offsets=[0, -1], shape=(side + 1, side))
    line, plane = sparse.eye_array(side), sparse.eye_array(side**2)
    middle = sparse.kron(line, sparse.kron(step, line))
    a = sparse.vstack([sparse.kron(step, plane), middle, sparse.kron(plane, step)])
    gram, squares = laplacian(side, side, side)
    levels = pyamg.smoothed_aggregation_solver(sparse.csr_matrix(gram))
    return a.tocsr(), np.sqrt(squares), k, "SM", levels.aspreconditioner().matvec


def interior(side, k=3):
    a, values = laplacian(side, side + side // 7)
    target = np.sort(values)[7:9] @ [0.7, 0.3]
    # It must be definite, so (A + target)^2 stands in for abs(A^2 - target^2).
    shifted = a + target * sparse.eye_array(a.shape[0])
    return a, values, k, float(target), two_cycles(shifted)


def convection(side, k=3):
    wind = 10 / side
    line = sparse.diags_array(
        [-1 - wind, 2, wind - 1], offsets=[-1, 0, 1], shape=(side, side)
    )
    a = sparse.kronsum(line, line, format="csc")
    lu = linalg.splu(a, permc_spec="MMD_AT_PLUS_A")
    values = by_exact_inverse(a, k, lambda x: lu.solve(lu.solve(x, "T")))
    ilu = linalg.spilu(a, drop_tol=1e-4, fill_factor=20, permc_spec="MMD_AT_PLUS_A")
    return a.tocsr(), values, k, "SM", ilu


def scaled_columns(columns, k=6):
    # Any worse, and PRIMME would need its second stage, which takes no `precAHA`.
    scales = np.random.default_rng(0).permutation(np.linspace(1e-4, 1, columns))
    a = mixed(np.linspace(0.1, 1, columns), "tall") @ sparse.diags_array(scales)
    gram = sparse.csc_array(a.T @ a)
    values, diagonal = by_exact_inverse(a, k, linalg.splu(gram).solve), gram.diagonal()
    return a, values, k, "SM", lambda x: x / diagonal


# The builder, its size, and its size with --small.
PROBLEMS = {
    "3-D Laplacian, multigrid": (cube, 64, 12),
    "3-D gradient, multigrid": (gradient, 64, 12),
    "2-D Laplacian, interior, multigrid": (interior, 100, 24),
    "Convection, incomplete LU": (convection, 200, 30),
    "Scaled columns, Jacobi": (scaled_columns, 30_000, 1500),
}


def ours(a, k, which, preconditioner):
    # Left to choose, it might factorise and never use the preconditioner.
    result = partial_svd(
        a,
        k,
        which,
        preconditioner=preconditioner,
        factorize=False,
        rtol=RESIDUAL,
        rng=0,
    )
    return result.u, result.s, result.vh


def theirs(a, k, which, preconditioner):
    return primme.svds(a, k, which=which, tol=RESIDUAL, precAHA=preconditioner)


def run(solver, a, values, k, which, precondition):
    """Return the seconds and the preconditioner's applications, or what is wrong."""
    applications, is_lu = 0, isinstance(precondition, linalg.SuperLU)

    def counted(x):
        nonlocal applications
        applications += 1
        if is_lu:
            return precondition.solve(precondition.solve(x.ravel(), "T"))
        return precondition(x.ravel())

    operator = linalg.LinearOperator((a.shape[1],) * 2, counted, dtype=float)
    if is_lu and solver is ours:
        # It takes an incomplete LU as it is, so nothing counts its applications.
        operator = precondition
    start = time.perf_counter()
    u, s, vh = solver(a, k, which, operator)
    seconds = time.perf_counter() - start

    goal, allowed = 0 if which == "SM" else which, SLACK * RESIDUAL * values.max()
    wanted = np.sort(values[np.argsort(abs(values - goal))[:k]])
    if len(s) != k or not abs(np.sort(s) - wanted).max() <= allowed:
        return "wrong values"
    residuals = np.vstack([a @ vh.T - u * s, a.T @ u - vh.T * s])
    if not np.linalg.norm(residuals, axis=0).max() <= allowed:
        return "large residuals"
    if not abs(vh @ vh.T - np.eye(k)).max() <= 1e-6:
        return "not orthogonal"
    return seconds, applications


def best_run(*arguments):
    outcomes = []
    while sum(seconds for seconds, _ in outcomes) < REPEATING:
        if isinstance(outcome := run(*arguments), str):
            return outcome
        outcomes.append(outcome)
    return min(outcomes)


def cells(outcome):
    if isinstance(outcome, str):
        return f"{outcome} |"
    return f"{outcome[0]:.3g} | {outcome[1] or ''}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true", help="only try the script")
    parser.add_argument("--limit", type=float, default=30, help="seconds for one run")
    parser.add_argument("--threads", type=int, default=1, help="BLAS threads for both")
    args = parser.parse_args()
    threadpool_limits(args.threads)
    print(
        "| Problem, preconditioner | Columns | Condition | k "
        "| jdsvds | Applications | PRIMME | Applications | Ratio |"
    )
    print("|---" + "|--:" * 8 + "|", flush=True)
    failed = False
    for name, (build, size, small) in PROBLEMS.items():
        a, values, k, *_ = problem = build(small if args.small else size)
        own, peer = (
            in_child(partial(best_run, solver, *problem), args.limit)
            for solver in (ours, theirs)
        )
        failed |= isinstance(own, str)
        ratio = "" if str in (type(own), type(peer)) else f"{peer[0] / own[0]:.2f}"
        print(
            f"| {name} | {a.shape[1]:,} | {values.max() / values.min():.0e} | {k} "
            f"| {cells(own)} | {cells(peer)} | {ratio} |",
            flush=True,
        )
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
