"""Draw the race tables of docs/performance.md as docs/performance.png."""

import re
from pathlib import Path

import matplotlib.pyplot as plt

DOCS = Path(__file__).parents[1] / "docs"
ROW = re.compile(r"^\| (\S+) \| \d+ \|.*\| ([\d.]+) \|$", re.MULTILINE)


def main():
    sections = (DOCS / "performance.md").read_text().split("\n### ")[1:]
    races = {
        section.partition("\n")[0]: [float(ratio) for _, ratio in rows]
        for section in sections
        if (rows := ROW.findall(section.partition("\n## ")[0]))
    }
    figure, axes = plt.subplots(figsize=(8, 3), layout="constrained")
    for level, ratios in enumerate(races.values()):
        axes.plot(ratios, [level] * len(ratios), "o", color="C0", alpha=0.6)
    axes.axvline(1, color="black", linewidth=1)
    axes.set(
        xscale="log", xlabel="the best peer's time over ours (one dot per problem)"
    )
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set_yticks(range(len(races)), races)
    axes.invert_yaxis()
    figure.savefig(DOCS / "performance.png", dpi=110)


if __name__ == "__main__":
    main()
