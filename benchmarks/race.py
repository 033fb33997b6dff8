"""Time ``jdsvds.svds`` beside its peers on the problems of ``problems.json``.

The figure for a problem is (time of the fastest peer that is right) / (our time).
Peers get the better of one BLAS thread and all of them; jdsvds runs as installed.
If no peer is right within the time limit, the limit stands in for their time.
"""

import argparse
import json
import statistics
import sys
from importlib.util import find_spec
from pathlib import Path

from peers import peers, scipy_style
from timing import GROUPS, as_operator, load, measure

from jdsvds import svds

NAMED_SOLVERS = ("lanczos", "shift-invert", "rhjdsvd", "dense")


def rivals(a, problem, args):
    if not args.own:
        found = peers(a, problem)
        return {name: found[name] for name in args.peers or found if name in found}
    return {name: scipy_style(svds, problem, solver=name) for name in NAMED_SOLVERS}


def race_rivals(a, problem, args, own):
    """Return the fastest right rival's time, and every rival's outcome."""
    best, outcomes = args.limit, {}
    for name, rival in rivals(a, problem, args).items():
        # A rival that has already lost is not waited for.
        limit = own + 0.2 if args.own else min(args.limit, 2 * best + 1)
        outcome = measure(rival, a, problem, limit, threads=None if args.own else 1)
        if not isinstance(outcome, str):
            if outcome < 2 * best and not args.own:
                threaded = measure(rival, a, problem, outcome + 1, threads=None)
                outcome = (
                    outcome if isinstance(threaded, str) else min(outcome, threaded)
                )
            best = min(best, outcome)
        outcomes[name] = outcome
    return (min(best, own) if args.own else best), outcomes


def parse_arguments():
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("folder", type=Path, help="where the matrices are, as NAME.npz")
    add(
        "group",
        help="paper, large, smallest, largest or factor; join several with commas",
    )
    add("matrices", nargs="*", help="only these matrices")
    add("--keywords", type=json.loads, default={}, help="JSON, passed on to svds")
    add("--operator", action="store_true", help="everyone gets a LinearOperator")
    add("--peers", type=lambda text: text.split(","), help="only these peers")
    add("--own", action="store_true", help='race "auto" against our named solvers')
    add("--limit", type=float, default=30, help="seconds allowed for one run")
    add("--mean", type=float, default=0, help="the geometric mean to reach")
    add(
        "--worst", type=float, default=0, help="the ratio that every problem must reach"
    )
    return parser.parse_args()


def main():
    """Print a table and a summary; return 0 if the given bars are met."""
    args = parse_arguments()
    if not find_spec("primme"):
        print("PRIMME is not installed, so these figures flatter us.")
    print(
        "| Matrix | k | `which` | jdsvds | Others | Ratio |\n|---|--:|--:|--:|---|--:|"
    )
    ratios, failed = [], 0
    for problem in (p for name in args.group.split(",") for p in GROUPS[name]):
        if args.matrices and problem["matrix"] not in args.matrices:
            continue
        a = load(args.folder, problem["matrix"])
        a = as_operator(a) if args.operator else a
        ours = scipy_style(svds, problem, **args.keywords)
        own = measure(ours, a, problem, 2 * args.limit, threads=None, settles=True)
        row = f"| {problem['matrix']} | {problem['k']} | {problem['which']} |"
        if isinstance(own, str):
            failed += 1
            print(f"{row} {own} | | failed |", flush=True)
            continue
        best, outcomes = race_rivals(a, problem, args, own)
        ratios.append(best / own)
        others = ", ".join(
            f"{name} {x}" if isinstance(x, str) else f"{name} {x:.3g}"
            for name, x in outcomes.items()
        )
        print(f"{row} {own:.3g} | {others} | {ratios[-1]:.2f} |", flush=True)

    mean = statistics.geometric_mean(ratios) if ratios else 0.0
    worst = min(ratios, default=0.0)
    print(f"\nGeometric mean {mean:.2f}, worst {worst:.2f}, {failed} failed.")
    return int(not ratios or failed > 0 or mean < args.mean or worst < args.worst)


if __name__ == "__main__":
    sys.exit(main())
