"""Solve hard problems with known spectra, all too large for a dense SVD to rescue.

Values, residuals and orthogonality must hold to 1e-12, the first two of the norm.
"""

import argparse
import sys
import time
from functools import partial

import numpy as np
from known_spectra import (
    components,
    gradient,
    laplacian,
    mixed,
    wheel,
    with_bulk,
    with_gap,
)
from timing import as_operator, in_child

from jdsvds import partial_svd

N = 12_000
TOLERANCE = 1e-12
TINY = 1e-9 * np.arange(1, 101)
CASES = {}


def add(name, build, k, which, products_only=False, **options):
    CASES[name] = build, k, which, products_only, options


def hidden(values, *shape, **options):
    """Return a builder of a matrix with these values, so that only one is held."""
    return lambda: (mixed(values, *shape, **options), values)


def bulk(*special):
    return with_bulk(N, *special)


# One tiny value apart from many equal tiny ones.
beside_ties = bulk(1e-8, [1e-9] * 50)
add("beside_ties_products", hidden(beside_ties), 1, 1e-8, True)
add("beside_ties_filling", hidden(beside_ties, is_far=True), 1, 1e-8)
add("below_ties_products", hidden(bulk(1e-11, [1e-9] * 200)), 1, "SM", True)

# Values that squaring hides, with no factorisation to help.
graded = np.geomspace(1e-14, 1e-2, 25)
add("hundred_tiny_products", hidden(bulk(TINY)), 6, "SM", True)
add("ten_tiny_filling", hidden(bulk(TINY[:10]), "wide", is_far=True), 6, "SM")
add("among_tiny_products", hidden(bulk(TINY[:30])), 6, 1.52e-8, True)
add("graded_filling", hidden(bulk(graded), is_far=True), 10, "SM")
add("zeros_and_tiny_products", hidden(bulk(0, 0, 0, 1e-9, 1e-8)), 5, "SM", True)

# Ill-conditioned, with a cheap factorisation.
down_to = partial(np.geomspace, stop=1, num=N)
add("among_tiny", hidden(bulk(TINY[:30])), 6, 1.52e-8)
add("graded_target", hidden(bulk(np.geomspace(1e-12, 1e-3, 40)), "tall"), 5, 1e-8)
add("condition_1e10_complex", hidden(down_to(1e-10), is_complex=True), 6, "SM")
add("condition_1e12", hidden(down_to(1e-12)), 6, "SM")
add("condition_1e12_target", hidden(down_to(1e-12)), 6, 1e-9)
add("condition_1e8_rhjdsvd", hidden(down_to(1e-8)), 6, "SM", solver="rhjdsvd")
add("beam", partial(laplacian, 20_000, squared=True), 6, "SM")
add("plate", partial(laplacian, 200, 200, squared=True), 6, "SM")

# Hundreds of copies.
add("copies_at_top", hidden(with_gap(N, 0.45, 0.55, [1.1] * 500)), 300, "LM")
add("copies_inside", hidden(with_gap(N, 0.45, 0.55, [0.5] * 500)), 300, 0.501)
add("many_components", partial(components, 300, 80), 310, "SM")

# Ordinary grids.
add("grid", partial(laplacian, 400, 400), 6, "SM")
add("grid_gradient", partial(gradient, 400, 400), 6, "SM")

# The wanted values are crowded, and far from the target.
add("across_a_gap", hidden(with_gap(100_000, 0.3, 0.7), "wide"), 6, 0.52)
add("far_from_zero", hidden(np.linspace(0.1, 1, 200_000), "tall"), 6, "SM")
add("below_a_hub", partial(wheel, 20_000), 6, "LM")


def are_among(s, values, slack):
    """Tell whether each of s has its own true value; on sorted lists greedy is best."""
    free = 0
    for value in s:
        free = max(free, np.searchsorted(values, value - slack))
        if free == len(values) or not values[free] <= value + slack:
            return False
        free += 1
    return True


def fault(a, values, k, which, u, s, vh):
    """Return the first thing wrong with an answer, if anything."""
    values, v = np.sort(values), vh.conj().T
    if (u.shape, s.shape, v.shape) != ((a.shape[0], k), (k,), (a.shape[1], k)):
        return "shapes"
    if (np.diff(s, prepend=0) < 0).any():
        return "sign or order"
    norm = values[-1]
    if not are_among(s, values, TOLERANCE * norm):
        return "false values or too many copies"
    goal = {"LM": norm, "SM": 0.0}.get(which, which)
    found, best = (np.sort(abs(x - goal))[:k] for x in (s, values))
    residuals = a @ v - u * s, a.conj().T @ u - v * s
    errors = {
        "values": abs(found - best) / norm,
        "residual": [np.linalg.norm(r, axis=0) / norm for r in residuals],
        "orthogonality": [abs(x.conj().T @ x - np.eye(k)) for x in (u, v)],
    }
    for name, error in errors.items():
        if not np.max(error) <= TOLERANCE:
            return f"{name} off by {np.max(error):.1e}"
    return ""


def run(name, limit, **named):
    """Return the outcome, the seconds and the solver, as cells of the table."""
    build, k, which, products_only, options = CASES[name]
    a, values = build()
    given = as_operator(a) if products_only else a

    def solve():
        start = time.perf_counter()
        result = partial_svd(given, k, which, rng=0, **options | named)
        seconds = time.perf_counter() - start
        return seconds, result.solver, result.u, result.s, result.vh

    if isinstance(outcome := in_child(solve, limit), str):
        return outcome, "", ""
    seconds, solver, *answer = outcome
    # Judged here, off the clock, against a matrix that the solver cannot have changed.
    reason = fault(a, values, k, which, *answer)
    return f"wrong: {reason}" if reason else "right", f"{seconds:.2f}", solver


def best_named(name, seconds):
    """Return the quickest named solver that beats this time, and its ratio to it."""
    times = {}
    for solver in ("lanczos", "shift-invert"):
        outcome, taken, _ = run(name, seconds, solver=solver)
        if outcome == "right":
            times[solver] = float(taken)
    best = min(times, key=times.get, default=None)
    return f"{best} {times[best] / seconds:.2f}" if best else "none"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--limit", type=float, default=20, help="seconds for one case")
    parser.add_argument("--named", action="store_true", help="race the named solvers")
    args = parser.parse_args()
    if unknown := [name for name in args.names if name not in CASES]:
        parser.error(f"unknown cases: {', '.join(unknown)}")
    names, right = args.names or list(CASES), 0
    print("| Case | Outcome | Seconds | Solver |\n|---|---|--:|---|", flush=True)
    for name in names:
        outcome, seconds, solver = run(name, args.limit)
        right += outcome == "right"
        if args.named and seconds:
            solver += f" (faster by name: {best_named(name, float(seconds))})"
        print(f"| {name} | {outcome} | {seconds} | {solver} |", flush=True)
    print(f"\n{right} of {len(names)} right within {args.limit:g} s each.")
    return int(right < len(names))


if __name__ == "__main__":
    sys.exit(main())
