"""Compare `truncated_svd` and ``PartialSVD(share)`` with being told the rank.

The figure is the CPU time of the query over that of ``partial_svd`` for as many
triplets as the query returned. The exit code is 1 if any exceeds 1.5.
"""

import argparse
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import aslinearoperator

import jdsvds
from jdsvds.sklearn import PartialSVD

CEILING = 1.5
RANKS = 5, 40, 300
DECAYS: dict[str, Callable[[Any], Any]] = {
    "slow": lambda index: (1 + index) ** -0.5,
    "steep": lambda index: (1 + index) ** -1.5,
    "fast": lambda index: np.exp(-index / 15),
}


def dense(values: Any, rows: int, dtype: str) -> Any:
    rng, size = np.random.default_rng(0), len(values)
    u, v = (
        linalg.qr(rng.normal(size=(n, size)), mode="economic")[0] for n in (rows, size)
    )
    return ((u * values) @ v.T).astype(dtype)


def scaled_columns(values: Any, rows: int) -> Any:
    shape = rows, len(values)
    return sparse.csr_array(sparse.random_array(shape, density=0.002, rng=0) * values)


KINDS: dict[str, Callable[[Any], Any]] = {
    "float64": lambda decay: dense(decay(np.arange(1200.0)), 3000, "f8"),
    "float32": lambda decay: dense(decay(np.arange(1200.0)), 8000, "f4"),
    "sparse": lambda decay: scaled_columns(decay(np.arange(5000.0)), 20_000),
    "operator": lambda decay: scaled_columns(decay(np.arange(5000.0)), 20_000),
    "centred": lambda decay: scaled_columns(decay(np.arange(3000.0)), 30_000),
}


def seconds(call: Callable[[], Any]) -> float:
    """Return the least CPU time of up to three runs."""
    runs: list[float] = []
    while len(runs) < 3 and sum(runs) < 0.5:
        start = time.process_time()
        call()
        runs.append(time.process_time() - start)
    return min(runs)


def ratios(kind: str, a: Any, rank: int) -> Iterator[tuple[str, float]]:
    """Yield each query whose answer has this rank, and what it costs."""
    entries = a.data if sparse.issparse(a) else a
    norm = linalg.norm(entries.astype(float))
    matrix = {"operator": aslinearoperator, "centred": jdsvds.centered}.get(
        kind, lambda a: a
    )(a)
    if kind == "centred":
        norm = np.sqrt(norm**2 - a.shape[0] * (matrix.mean**2).sum())
    values = jdsvds.partial_svd(matrix, rank + 1, rng=0).s[::-1].astype(float)
    if values[-1] < 100 * np.finfo(a.dtype).eps * values[0]:
        return
    told = seconds(partial(jdsvds.partial_svd, matrix, rank, rng=0))
    query = partial(jdsvds.truncated_svd, matrix, rng=0)
    cutoff = values[-2:].mean() / values[0]
    yield "cutoff", seconds(partial(query, cutoff=cutoff)) / told
    energy = ((values[:-1] ** 2).sum() - values[-2] ** 2 / 2) / norm**2
    if 1 - energy < 1000 * np.finfo(a.dtype).eps:
        return
    stated = norm if kind == "operator" else None
    yield "energy", seconds(partial(query, energy=energy, frobenius_norm=stated)) / told
    if kind == "centred":
        by_share, by_rank = (
            seconds(partial(PartialSVD(n, center=True, random_state=0).fit, a))
            for n in (energy, rank)
        )
        yield "PartialSVD", by_share / by_rank


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", metavar="KIND", help=", ".join(KINDS))
    worst = 0.0
    for kind in parser.parse_args().kinds or KINDS:
        for name, decay in DECAYS.items():
            a = KINDS[kind](decay)
            for rank in RANKS:
                if found := dict(ratios(kind, a, rank)):
                    line = ", ".join(f"{key} {x:.2f}" for key, x in found.items())
                    print(f"{kind}, {name} decay, rank {rank}: {line}", flush=True)
                    worst = max(worst, *found.values())
    print(f"The worst is {worst:.2f} times as long as being told the rank.")
    return int(worst > CEILING)


if __name__ == "__main__":
    sys.exit(main())
