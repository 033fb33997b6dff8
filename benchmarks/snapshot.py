"""Record the seeded answers and the work of many solves, or compare with a record.

A change that only moves code must repeat every bit. For any other, the ratios show
what it does to the products and the solves. No clock is read.
"""

import argparse
import json
import statistics
import sys
import zlib
from dataclasses import replace
from pathlib import Path

import large_problems
import random_problems

from jdsvds import NoConvergence, partial_svd
from jdsvds._engine import resources

# Large enough for blocks, factorisations and moving shifts to be worth their price.
MIDDLE_COLUMNS = (1000, 3000)
MOST_PRODUCTS = 20_000


def cases(count):
    """Yield names, problems, and the limits to solve them under."""
    for number in range(count):
        yield f"small {number}", random_problems.numbered(number, 150), {}
        iterative = random_problems.numbered(number, 150, random_problems.WITHOUT_DENSE)
        yield f"no dense {number}", iterative, {"dense": 0}
    for number in range(count // 10):
        middle = large_problems.numbered(number, MIDDLE_COLUMNS)
        yield f"middle {number}", replace(middle, k=min(middle.k, 12)), {"dense": 0}


def record(problem, limits):
    """Return a checksum of the answer, and the products and solves that it took."""
    _, _, which, given = problem.pose()
    usual, resources.LIMITS = resources.LIMITS, replace(resources.LIMITS, **limits)
    try:
        result = partial_svd(
            given,
            problem.k,
            which,
            solver=problem.solver,
            max_products=MOST_PRODUCTS,
            rng=problem.seed,
        )
    except NoConvergence as error:
        result = error.result
    finally:
        resources.LIMITS = usual
    checksum = zlib.crc32(result.s.tobytes() + result.vh.tobytes())
    return [checksum, result.products + result.solves]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, help="written if absent, or else compared")
    parser.add_argument("--count", type=int, default=300)
    args = parser.parse_args()
    now = {name: record(*case) for name, *case in cases(args.count)}
    if not args.file.exists():
        args.file.write_text(json.dumps(now))
        return 0
    before = json.loads(args.file.read_text())
    changed = [name for name in now if now[name] != before[name]]
    ratios = {name: (now[name][1] + 1) / (before[name][1] + 1) for name in now}
    for name in sorted(changed, key=ratios.get)[-10:]:
        print(f"{name}: {before[name][1]} -> {now[name][1]}")
    mean = statistics.geometric_mean(ratios.values())
    print(f"{len(changed)} of {len(now)} changed; the work ratio is {mean:.3f}")
    return int(bool(changed))


if __name__ == "__main__":
    sys.exit(main())
