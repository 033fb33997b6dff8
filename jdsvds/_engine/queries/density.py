"""Where the singular values lie, by Gauss quadrature from Lanczos runs.

See Lin, Saad and Yang, SIAM Rev. 58, 2016.
"""

import math

import numpy as np

from ..call import Call
from ..events import Steps, Work
from ..kernels.norm import NORM_STEPS
from ..kernels.recurrence import side_by_side
from ..linalg.arrays import EPS, Array
from ..linalg.memory import fits
from ..linalg.tridiagonal import Tridiagonal
from ..problem import Problem

# The noise in a bin's count c is about sqrt(2 c / PROBES).
PROBES = 16
# A step holds about this many blocks of probes at once.
WORKING_BLOCKS = 6
# Quadrature places a value only to within the spacing of its nodes.
NODES_PER_BIN = 5
FEWEST_NODES = 80
MOST_NODES = 1000
# A node that stands for less than this share of one value, or is this close to
# another, is a ghost of one that has converged.
GHOST = 1e-4

# A random vector all but surely has this share of its due weight on many values.
SURE_SHARE = 0.5


def quadrature(tridiagonal: Tridiagonal) -> tuple[Array, Array]:
    """Return singular values, and the share of the spectrum that each stands for."""
    squares, weights = tridiagonal.quadrature()
    return np.sqrt(np.maximum(squares, 0)), weights


def sample(problem: Problem, call: Call, bins: int) -> Steps[tuple[Array, Array]]:
    """Return values and weights whose histogram estimates that of the spectrum."""
    operator, rng = problem.operator, call.rng
    nodes = min(
        max(NODES_PER_BIN * bins, FEWEST_NODES), MOST_NODES, 3 * operator.columns
    )
    width = min(
        max(operator.vectors_within(operator.limits.basis / WORKING_BLOCKS), 1), PROBES
    )
    rules = []
    for first in range(0, PROBES, width):
        # Runs of different lengths put their nodes in different places.
        probes = range(first, min(first + width, PROBES))
        lengths = [math.ceil(nodes * (1 + probe / PROBES / 4)) for probe in probes]
        # Random signs estimate a trace with less variance than Gaussian entries.
        signs = rng.choice([-1.0, 1.0], (operator.columns, len(probes)))
        runs = side_by_side(operator.gram, signs.astype(operator.dtype), operator.pool)
        entries = []
        for _ in range(lengths[-1]):
            yield Work(2 * len(probes))
            entries.append(next(runs))
        alphas, betas = np.array(entries).transpose(1, 2, 0)
        for alpha, beta, steps in zip(alphas, betas, lengths, strict=True):
            rules.append(quadrature(Tridiagonal(alpha[:steps], beta[:steps])))
    values, shares = map(np.concatenate, zip(*rules, strict=True))
    return values, shares * operator.columns / PROBES


def rough_count(
    tridiagonal: Tridiagonal, columns: int, low: float, high: float
) -> float:
    """Guess the number of values in an interval from one short run."""
    below = np.interp([low, high], *_distribution(tridiagonal))
    return max(columns * float(below[1] - below[0]), 1.0)


def even_cuts(tridiagonal: Tridiagonal, low: float, high: float, parts: int) -> Array:
    """Return the points that seem to cut an interval into parts of equal counts."""
    values, shares = _distribution(tridiagonal)
    first, last = np.interp([low, high], values, shares)
    return np.interp(np.linspace(first, last, parts + 1)[1:-1], shares, values)


def cut_at(tridiagonal: Tridiagonal, share: float) -> float:
    """Return the point that seems to have this share of the values below it."""
    values, shares = _distribution(tridiagonal)
    return float(np.interp(share, shares, values))


def _distribution(tridiagonal: Tridiagonal) -> tuple[Array, Array]:
    values, shares = quadrature(tridiagonal)
    return values, np.cumsum(shares) - shares / 2


def refuse_too_many(
    problem: Problem, call: Call, low: float, high: float
) -> Steps[None]:
    """Refuse at once an interval whose triplets cannot fit in memory."""
    columns, steps = problem.operator.columns, NORM_STEPS
    while steps <= MOST_NODES:
        run = yield from call.estimate_norm(steps)
        if fits(rough_count(run, columns, low, high) * problem.triplet_bytes):
            return
        # All the weight between two nodes is that of the nodes between, or more: the
        # inequalities of Chebyshev, Markov and Stieltjes.
        values, shares = quadrature(run)
        inside = shares[(low <= values) & (values <= high)]
        share = inside[int(low > 0) : len(inside) - math.isfinite(high)].sum()
        problem.require_room(SURE_SHARE * columns * share)
        steps *= 2


def likely_values(tridiagonal: Tridiagonal, columns: int) -> tuple[Array, float]:
    """Guess all the values, descending, from one short run; and how many it has seen.

    Where they decay, the last node stands for nearly all of them. Those are taken to
    follow ``(rank + shift) ** -power``, which is exponential for a large shift. The
    law must hold that node's energy, and lead back to the first value.
    """
    nodes, shares = (x[::-1] for x in quadrature(tridiagonal))
    nodes, sizes = np.maximum(nodes, EPS * nodes[0]), columns * shares
    is_new = (sizes > GHOST) & np.r_[True, nodes[1:] < (1 - GHOST) * nodes[:-1]]
    is_new[0] = True
    places = (np.cumsum(sizes) - sizes / 2)[is_new]
    # The weight of a single value is mostly noise, but each node has a value to itself.
    indices = np.arange(len(places))
    places = np.maximum.accumulate(np.maximum(places - indices, 1)) + indices
    logs, ranks = np.log(nodes[is_new]), np.arange(1.0, columns + 1)
    values = np.exp(np.interp(np.log(ranks), np.log(places), logs))
    if shares[-1] < 1 / 2 or len(places) <= 3:
        return values, columns
    seen, last, size = places[-2], math.exp(logs[-2]), sizes[is_new][-2]
    energy = sizes[-1] * nodes[-1] ** 2 + size / 2 * last**2
    shifts = np.arange(float(columns))
    powers = (1 + (seen + shifts) * last**2 / energy) / 2
    drops = powers * np.log((seen + shifts) / (1 + shifts))
    best = np.argmin(abs(drops - (logs[0] - logs[-2])))
    beyond = (ranks[ranks > seen] + shifts[best]) / (seen + shifts[best])
    values[ranks > seen] = last * beyond ** -powers[best]
    return values, float(seen)
