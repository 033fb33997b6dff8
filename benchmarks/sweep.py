"""Race every peer on six problems of every matrix in a folder.

The problems are the largest 5 and 40, the smallest 5, and the 5 nearest three shares of
the norm. The figure for each is (time of the fastest peer that is right) / (our time).
A peer is stopped at a few times our time, and if none is right by then, that stands in.
Our answer fails if its residuals do, or if a peer finds true values that are nearer.
"""

import argparse
import multiprocessing
import statistics
import sys
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np
from peers import peers, scipy_style
from timing import is_right, load, measure

from jdsvds import svds

OWN_SOLVERS = ("shift-invert", "lanczos", "davidson", "rhjdsvd", "dense")
SHARES = (0.2, 0.5, 0.8)
# Peers are waited for this many times our time, and a little more.
PATIENCE = 4
LEAST_WAIT = 0.1
# Runs are repeated until they have taken this long.
REPEAT_SECONDS = 0.6


def problems(a):
    norm = svds(a, 1, return_singular_vectors=False, rng=0)[0]
    asked = [("largest 5", 5, "LM"), ("largest 40", 40, "LM"), ("smallest", 5, "SM")]
    asked += [("target", 5, float(f"{share * norm:.3g}")) for share in SHARES]
    for kind, k, which in asked:
        yield kind, {"k": k, "which": which, "norm": norm}


def _send_values(solver, a, problem, pipe):
    warnings.simplefilter("ignore")
    try:
        u, s, vh = solver(a, problem["k"], problem["which"])
        are_triplets = is_right(a, problem | {"values": np.sort(s)}, u, s, vh)
        pipe.send(np.sort(s) if are_triplets else None)
    except Exception:
        pipe.send(None)


def true_values(solver, a, problem, limit):
    """Return a solver's values, if it gives true triplets in time."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=_send_values, args=(solver, a, problem, sender))
    child.start()
    sender.close()
    try:
        return receiver.recv() if receiver.poll(limit) else None
    except EOFError:
        return None
    finally:
        child.kill()
        child.join()


def is_nearer(values, problem):
    goal = {"LM": problem["norm"], "SM": 0}.get(problem["which"], problem["which"])
    theirs, ours = (np.sort(abs(x - goal)) for x in (values, problem["values"]))
    return (theirs < ours - 1e-8 * problem["norm"]).any()


def named_solvers(a, problem):
    """Return our own solvers as peers, to show how well "auto" chooses."""
    names = [x for x in OWN_SOLVERS if x != "dense" or min(a.shape) <= 2000]
    return {name: scipy_style(svds, problem, solver=name) for name in names}


def race(a, problem, limit, peers):
    """Return our time and the best peer's with its name; a word where there is none."""
    first = scipy_style(svds, problem | {"values": [problem["norm"]]})
    values = true_values(first, a, problem, limit)
    own = "failed"
    problem = problem | {"values": [problem["norm"]] if values is None else values}
    # The peers' tolerance is relative to the values, which must not be zero.
    asked = problem | {"values": np.maximum(problem["values"], 1e-6 * problem["norm"])}
    if values is None:
        rivals = peers(a, asked).items()
        done = (n for n, x in rivals if true_values(x, a, problem, limit) is not None)
        return own, limit, next(done, None)
    own = measure(
        scipy_style(svds, asked), a, problem, limit, None, REPEAT_SECONDS, True
    )
    if isinstance(own, str):
        return own, limit, "any"
    best, winner = PATIENCE * own + LEAST_WAIT, "none in time"
    # The likeliest winners go first, so that the others need not be waited for long.
    for name, rival in sorted(
        peers(a, asked).items(), key=lambda x: x[0] != "invert-gram"
    ):
        for threads in (None,) if (is_own := name in OWN_SOLVERS) else (1, None):
            outcome = measure(
                rival, a, problem, 1.3 * best + 0.05, threads, REPEAT_SECONDS, is_own
            )
            if outcome == "wrong":
                theirs = true_values(rival, a, problem, 2 * best + 1)
                if theirs is not None and is_nearer(theirs, problem):
                    return "wrong", best, name
            if isinstance(outcome, str):
                break
            if outcome < best:
                best, winner = outcome, name
    return own, best, winner


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where the matrices are, as NAME.npz")
    parser.add_argument("matrices", nargs="*", help="only these matrices")
    parser.add_argument("--limit", type=float, default=5, help="seconds for one run")
    parser.add_argument("--only", nargs="+", default=[""], help="kinds that begin so")
    parser.add_argument("--named", action="store_true", help="race our own solvers")
    args = parser.parse_args()
    rivals = named_solvers if args.named else peers
    ratios, failed, unsolved = defaultdict(list), 0, 0
    print(
        "| Matrix | k | `which` | jdsvds | Best peer | Ratio |\n"
        "|---|--:|--:|--:|---|--:|"
    )
    for name in args.matrices or sorted(x.stem for x in args.folder.glob("*.npz")):
        a = load(args.folder, name)
        for kind, problem in problems(a):
            if not kind.startswith(tuple(args.only)):
                continue
            own, best, winner = race(a, problem, args.limit, rivals)
            row = f"| {name} | {problem['k']} | {problem['which']} |"
            if isinstance(own, str):
                failed, unsolved = failed + bool(winner), unsolved + (not winner)
                print(f"{row} {own} | {winner or 'none in time'} | |", flush=True)
                continue
            ratios[kind].append(best / own)
            print(
                f"{row} {own:.3g} | {winner} {best:.3g} | {best / own:.2f} |",
                flush=True,
            )
    ratios["all"] = [ratio for some in ratios.values() for ratio in some]
    print(
        "\n| Problems | Count | Geometric mean | Worst | Below 1 |\n"
        "|---|--:|--:|--:|--:|"
    )
    for kind, some in ratios.items():
        mean, losses = statistics.geometric_mean(some), sum(x < 1 for x in some)
        print(f"| {kind} | {len(some)} | {mean:.2f} | {min(some):.2f} | {losses} |")
    print(f"\n{failed} failed where a peer did not; nobody solved {unsolved} in time.")
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())
