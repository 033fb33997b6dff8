"""Draw the saved output of sweep.py as docs/performance.png."""

import argparse
import statistics
from collections import defaultdict
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib import ticker

PICTURE = Path(__file__).parents[1] / "docs" / "performance.png"


def read(text):
    """Return each kind's ratios, and whether each is only a lower bound."""
    kinds = defaultdict(list)
    for line in text.splitlines():
        cells = [cell.strip() for cell in line.strip().split("|")[1:-1]]
        if len(cells) != 6 or not cells[1].isdigit():
            continue
        _, k, which, _, peer, ratio = cells
        name = {"LM": "Largest {}", "SM": "Smallest {}"}.get(which, "{} near a target")
        # Ratios are printed to two decimals, and a zero has no place on this axis.
        value = max(float(ratio), 0.005) if ratio else np.nan
        kinds[name.format(k)].append((value, peer.startswith("none in time")))
    return kinds


def draw(kinds):
    figure, axes = plt.subplots(figsize=(7, 2.8), layout="constrained")
    rng, labels = np.random.default_rng(0), []
    for level, (name, rows) in enumerate(kinds.items()):
        ratios, is_bound = map(np.array, zip(*rows, strict=True))
        heights = level + rng.uniform(-0.25, 0.25, len(rows))
        for chosen, style in ((~is_bound, "C0o"), (is_bound, "C1>")):
            axes.plot(ratios[chosen], heights[chosen], style, ms=4, mew=0, alpha=0.7)
        solved = ratios[~np.isnan(ratios)]
        mean = statistics.geometric_mean(solved) if len(solved) else np.nan
        axes.plot([mean] * 2, [level - 0.35, level + 0.35], "C3")
        # A problem that we did not solve has no dot, and must not vanish.
        unsolved = len(rows) - len(solved)
        labels.append(f"{name}\n({unsolved} unsolved)" if unsolved else name)
    figure.legend(
        axes.lines[:3],
        ["one problem", "at least: no peer in time", "geometric mean"],
        loc="outside upper right",
        ncols=3,
        frameon=False,
    )
    axes.axvline(1, color="black", linewidth=1)
    axes.set(xscale="log", xlabel="Best peer's time / ours (above 1, jdsvds is faster)")
    axes.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_locator(ticker.NullLocator())
    axes.set_yticks(range(len(labels)), labels)
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", type=Path, help="a file with what sweep.py printed")
    parser.add_argument("--output", type=Path, default=PICTURE)
    args = parser.parse_args()
    if not (kinds := read(args.table.read_text())):
        parser.error(f"{args.table} has no rows of sweep.py")
    draw(kinds).savefig(args.output, dpi=110)


if __name__ == "__main__":
    main()
