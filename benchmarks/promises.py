"""Hold the generated cases of tests/promises/ to the oracles there, by the thousand.

They run in child processes, so that a crash or a hang is an outcome like any other.
"""

import argparse
import multiprocessing
import sys
import time
import traceback
from collections import Counter
from functools import partial
from multiprocessing.connection import wait
from pathlib import Path

from threadpoolctl import threadpool_limits

import jdsvds

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "promises"))

import oracles
import questions

FAULTS = "wrong", "error", "crash", "slow"


def outcome(seed, run):
    notes = {}
    try:
        run(seed, notes)
    except Exception as error:
        kinds = {oracles.BrokenPromise: "wrong", jdsvds.NoConvergence: "NoConvergence"}
        place = traceback.extract_tb(error.__traceback__)[-1]
        where = f"{Path(place.filename).name}:{place.lineno}"
        return kinds.get(type(error), "error"), f"{error!r:.110} at {where} {notes}"
    return "right", ""


def serve(pipe, run):
    # A forked child holds both ends of its pipe, and would outlive a killed parent.
    orphaned = multiprocessing.parent_process().sentinel
    with threadpool_limits(2, "blas"):
        while orphaned not in wait([pipe, orphaned]):
            pipe.send(outcome(pipe.recv(), run))


def outcomes(seeds, run, seconds, processes):
    """Yield each seed with its outcome, and start a new child where one is lost."""
    context, seeds, busy = multiprocessing.get_context("fork"), iter(seeds), {}

    def start(pipe=None, child=None):
        if (seed := next(seeds, None)) is None:
            return
        if pipe is None:
            pipe, theirs = context.Pipe()
            child = context.Process(target=serve, args=(theirs, run), daemon=True)
            child.start()
            theirs.close()
        pipe.send(seed)
        busy[pipe] = child, seed, time.monotonic() + seconds

    for _ in range(processes):
        start()
    while busy:
        ready = wait(busy, timeout=1)
        for pipe in [x for x in busy if x in ready or busy[x][2] < time.monotonic()]:
            child, seed, _ = busy.pop(pipe)
            try:
                yield seed, *(pipe.recv() if pipe in ready else ("slow", ""))
            except EOFError:
                yield seed, "crash", ""
                ready.remove(pipe)
            if pipe in ready:
                start(pipe, child)
            else:
                child.kill()
                start()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int, help="the first seed")
    parser.add_argument("count", type=int)
    parser.add_argument("--largest", type=int, default=120, help="the most values")
    parser.add_argument("--seconds", type=float, default=30, help="for one case")
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument(
        "--pipelines", action="store_true", help="several calls on a prepared matrix"
    )
    args = parser.parse_args()
    run = questions.run_pipeline if args.pipelines else questions.run
    run = partial(run, largest=args.largest)
    seeds, tally = range(args.first, args.first + args.count), Counter()
    for seed, kind, story in outcomes(seeds, run, args.seconds, args.processes):
        tally[kind] += 1
        if kind != "right":
            print(kind, seed, story, flush=True)
    print(dict(tally))
    return int(any(tally[kind] for kind in FAULTS))


if __name__ == "__main__":
    sys.exit(main())
