"""Where the singular values lie, by Gauss quadrature from Lanczos runs."""

import math

import numpy as np

from .arrays import Array
from .job import Job
from .lanczos import Lanczos
from .tridiagonal import Tridiagonal

# The noise in a bin's count c is about sqrt(2 c / PROBES).
PROBES = 16
NODES_PER_BIN = 5
FEWEST_NODES = 80
MOST_NODES = 1000


def quadrature(tridiagonal: Tridiagonal) -> tuple[Array, Array]:
    """Return singular values, and the share of the spectrum that each stands for."""
    # SciPy 1.15's tridiagonal solver fails on the clusters that ghost values form.
    lower = np.diag(tridiagonal.alphas) + np.diag(tridiagonal.betas[:-1], -1)
    squares, vectors = np.linalg.eigh(lower)
    return np.sqrt(np.maximum(squares, 0)), vectors[0] ** 2


def sample(job: Job, bins: int) -> tuple[Array, Array]:
    """Return values and weights whose histogram estimates that of the spectrum."""
    operator = job.operator
    nodes = min(
        max(NODES_PER_BIN * bins, FEWEST_NODES), MOST_NODES, 3 * operator.columns
    )
    apply = operator.gram_kernel(PROBES * nodes, may_square=True)
    rules = []
    for probe in range(PROBES):
        # Random signs estimate a trace with less variance than Gaussian entries.
        signs = job.rng.choice([-1.0, 1.0], operator.columns).astype(operator.dtype)
        run = Lanczos(apply, signs / math.sqrt(operator.columns), operator.team)
        # Runs of different lengths put their nodes in different places.
        while len(run) < nodes * (1 + probe / PROBES / 4):
            run.step()
        rules.append(quadrature(run.tridiagonal()))
    values, shares = map(np.concatenate, zip(*rules, strict=True))
    return values, shares * operator.columns / PROBES


def rough_count(job: Job, tridiagonal: Tridiagonal, low: float, high: float) -> float:
    """Guess the number of values in an interval from one short run."""
    values, shares = quadrature(tridiagonal)
    below = np.interp([low, high], values, np.cumsum(shares) - shares / 2)
    return max(job.operator.columns * float(below[1] - below[0]), 1.0)
