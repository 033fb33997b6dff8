"""Print the published method's outer and inner counts beside the paper's.

The folder holds the matrices as NAME.npz, and paper_tables.json the paper's counts.
"""

import argparse
import json
import sys
from pathlib import Path

from scipy import sparse

from jdsvds import partial_svd

TABLES = Path(__file__).with_suffix(".json")
RTOL = 1e-10
ALLOWED = 0.25
# The paper's own columns differ this much where the restarts are many.
ALLOWED_FOR = {("deter4", 5): 0.35}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("matrices", nargs="*", help="only these")
    args = parser.parse_args()
    print("| Matrix | k | Solver | `inner_tol=1e-3` | `1e-4` | `0` (iterative exact) |")
    print("|---|--:|---|--:|--:|--:|")
    deviations, outside = [], 0
    for row in json.loads(TABLES.read_text())["rows"]:
        name, k = row["matrix"], row["k"]
        if args.matrices and name not in args.matrices:
            continue
        matrix = sparse.load_npz(args.folder / f"{name}.npz")
        for solver in ("hjdsvd", "rhjdsvd"):
            cells = []
            for inner_tol, published in row[solver].items():
                result = partial_svd(
                    matrix,
                    k,
                    row["tau"],
                    solver=solver,
                    rtol=RTOL,
                    inner_tol=float(inner_tol),
                    reference=True,
                    rng=0,
                )
                ours = result.outer_iterations, result.inner_iterations
                deviation = max(
                    abs(a / b - 1) for a, b in zip(ours, published, strict=True)
                )
                missed = deviation > ALLOWED_FOR.get((name, k), ALLOWED)
                deviations.append(deviation)
                outside += missed
                cell = "{} / {} ({} / {})".format(*ours, *published)
                cells.append(f"**{cell}**" if missed else cell)
            print(f"| {name} | {k} | {solver} | {' | '.join(cells)} |", flush=True)
    median = sorted(deviations)[len(deviations) // 2]
    print(f"\nMedian deviation {median:.0%}; {outside} cells (bold) too far.")
    return int(outside > 0)


if __name__ == "__main__":
    sys.exit(main())
