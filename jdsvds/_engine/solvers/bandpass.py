"""The filter method: confine a random block to a band, and sample its recurrence.

A polynomial leaves only the values of a narrow band in the block. The Chebyshev
recurrence then goes on from there, and keeps one block in each stride. Those few span
all that its whole Krylov space has in the band, and take no inner products. This is
close to the method of Guan and Zhang, SciPost Phys. 11, 2021.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ..events import Estimates, Forecast, Progress, Steps, Work
from ..kernels.samples import HarmonicPairs, Samples
from ..linalg.arrays import Array, column_lengths, cross, eigh, random_block, rotate
from ..linalg.orthogonalization import novel_columns
from ..policy import bands
from ..policy.bands import Plan
from ..problem import DOUBLE_FLOOR, Problem, Selection
from ..transforms.bands import Band, Density, peak
from ..transforms.deflated import DeflatedChebyshev, DeflatedGram

# The density is surveyed for so many steps, and then this many times longer each time,
# until they come to so many for each radian of the band's half width.
FIRST_SURVEY = 16
SURVEY_GROWTH = 1.4
SURVEY_RESOLUTION = 2
# A band that would take more than this many times N products holds a lump of values.
LONGEST_SWEEP = 200

# The samples have shown all when a block adds less than this power of the noise.
EXHAUSTED = 0.6
# The sweep then grows by this share before each test, which must gain this factor.
TEST_GROWTH = 0.08
LEAST_TEST_GAIN = 3
# Whatever the tolerance, the check needs residuals within so many times the noise.
NOISE_AIM = 10
# Polishing makes up for this factor sooner than more samples would.
POLISH_GAIN = 5
# It also takes this share of the pairs, though their residuals are so many times more.
STRAGGLERS = 0.1
STRAGGLER_RATIO = 30
# A pair with a larger residual is a mixture, from the edges of the band.
ROUGHEST = 1e-3
# The check's own peaks have this shape, which sets how far its guards must reach.
CHECK_SHAPE = 15
# The vectors of copies are oblique, but less so than this.
LEAST_OBLIQUE = 1e-6

# Polishing begins with this share of a stride, and each pass is so many times longer.
POLISH_SHARE = 1 / 4
POLISH_GROWTH = 3
POLISH_PASSES = 3
# A residual of the normal equations cannot be brought below so many roundings.
RESIDUAL_ROUNDINGS = 4
# So many vectors are multiplied at once, so that no second copy of them all is held.
RITZ_GROUP = 16


class Ritz(NamedTuple):
    """Orthonormal vectors, their squared values in ascending order, and residuals."""

    vectors: Array
    squares: Array
    residuals: Array

    @property
    def values(self) -> Array:
        return np.asarray(np.sqrt(np.maximum(self.squares, 0)))


class Sweep(NamedTuple):
    """A finished sweep, and its Ritz pairs in and beside the wanted range."""

    gram: DeflatedGram
    band: Band
    # The first filter, and the norms of the random block before and after it.
    weights: Array
    norms: tuple[float, float]
    samples: Samples
    ritz: Ritz


def survey(
    problem: Problem,
    found: Array,
    gram: DeflatedGram,
    rng: np.random.Generator,
    width: int,
) -> Steps[Plan | None]:
    """Estimate the density finely enough to size a band; None if no band is fit."""
    operator = problem.operator
    signs = rng.choice([-1.0, 1.0], (operator.columns, width)).astype(operator.dtype)
    run, until = DeflatedChebyshev(gram, signs), FIRST_SURVEY
    moments = [run.size**2]
    while True:
        while run.blocks.degree < until:
            yield from run.advance(run.blocks.degree + 1)
            # T_(2j-1) = 2 T_j T_(j-1) - T_1, and T_(2j) = 2 T_j^2 - T_0.
            across, square = run.dots
            first = moments[1] if len(moments) > 1 else across
            moments += 2 * across - first, 2 * square - moments[0]
        density = Density.from_moments(np.array(moments) / width)
        plan = bands.plan(problem, found, gram.enclosure, density, width)
        longest = problem.settings.max_products or LONGEST_SWEEP * operator.columns
        if plan is None or plan.products > longest:
            return None
        yield Forecast(plan.products * plan.slices)
        if until * plan.band.half >= SURVEY_RESOLUTION:
            return plan if plan.blocks else None
        until = math.ceil(SURVEY_GROWTH * until)


def sweep(
    problem: Problem,
    found: Array,
    gram: DeflatedGram,
    plan: Plan,
    rng: np.random.Generator,
    width: int,
) -> Steps[Sweep | None]:
    """Sample a band until its wanted pairs have converged; None if they do not."""
    operator, band = problem.operator, plan.band
    ends = np.sqrt(gram.enclosure.square(band.angle(np.array([-1.0, 1.0]))))
    value, spread = math.sqrt(gram.enclosure.square(band.centre)), np.ptp(ends) / 2
    yield Progress(value, operator.norm)
    shape = bands.filter_shape(operator)
    weights = peak(band.centre, math.ceil(shape / band.half), shape)
    start = random_block(rng, (operator.columns, width), operator.dtype)
    run = DeflatedChebyshev(gram, (yield from gram.filtered(start, weights)))
    norms = float(np.linalg.norm(start)), run.size
    samples = Samples(start, plan.blocks, operator.pool, rng)
    del start

    finest = max(DOUBLE_FLOOR / 2, NOISE_AIM * operator.noise) * operator.norm
    aim = POLISH_GAIN * min(problem.aim(value), finest)
    exhausted, due, worst = operator.noise**EXHAUSTED, math.inf, math.inf
    while True:
        novelty = samples.add(run.blocks.current)
        if len(samples) == 1:
            yield Estimates(partial(samples.times, np.eye(width)))
        yield Progress(value, spread * min(novelty, worst, 1))
        if novelty <= exhausted and math.isinf(due):
            due = max((1 + TEST_GROWTH) * len(samples), bands.CHECKED_BLOCKS)
        if len(samples) >= due or samples.is_full:
            extraction = _extract(problem.selection, found, gram, band, samples, rng)
            yield Estimates(partial(samples.times, extraction.wanted))
            before = worst
            worst, due = extraction.worst, (1 + TEST_GROWTH) * len(samples)
            if (
                spread * worst <= aim
                or LEAST_TEST_GAIN * worst > before
                or samples.is_full
            ):
                break
        yield from run.advance(len(samples) * band.stride, is_sampled=True)
    del run
    if max(worst, novelty) > exhausted or extraction.high > gram.least_outlier**0.5:
        return None
    ritz = yield from _rayleigh_ritz(gram, samples.times(extraction.near))
    return Sweep(gram, band, weights, norms, samples, ritz)


class _Extraction(NamedTuple):
    """The coordinates of the wanted pairs, and of all within the check's reach."""

    wanted: Array
    near: Array
    # The wanted pairs' largest residual, but for stragglers, and their range's top.
    worst: float
    high: float


def _extract(
    selection: Selection,
    found: Array,
    gram: DeflatedGram,
    band: Band,
    samples: Samples,
    rng: np.random.Generator,
) -> _Extraction:
    # At random, so that it lies on no value.
    shift = math.cos(band.stride * band.centre) + rng.uniform(-1, 1) / samples.size
    degree = band.stride * (len(samples) - 1)
    pairs = samples.harmonic_pairs(shift, gram.operator.noise * math.sqrt(degree))
    pairs = HarmonicPairs(*(x[..., abs(pairs.values) <= 1 + ROUGHEST] for x in pairs))
    angles = band.angle(pairs.values)
    values = np.r_[found, np.sqrt(gram.enclosure.square(angles))]
    wanted = selection.choose(values) - len(found)
    wanted = wanted[wanted >= 0]
    low, high = selection.ends(selection.settled_radius(values))
    first, last = gram.enclosure.angle(np.array([high, max(low, 0)]) ** 2)
    reach = CHECK_SHAPE / degree
    is_near = (first - reach <= angles) & (angles <= last + reach)
    residuals = np.sort(np.r_[0, pairs.residuals[wanted]])
    usual = residuals.item(-1 - int(STRAGGLERS * len(wanted)))
    worst = max(usual, residuals.item(-1) / STRAGGLER_RATIO)
    return _Extraction(
        pairs.coordinates[:, wanted],
        pairs.coordinates[:, is_near & (pairs.residuals <= ROUGHEST)],
        worst,
        high,
    )


def _groups(count: int) -> list[slice]:
    return [slice(x, x + RITZ_GROUP) for x in range(0, count, RITZ_GROUP)]


def _rayleigh_ritz(gram: DeflatedGram, vectors: Array) -> Steps[Ritz]:
    """Return the Ritz pairs in the span of some vectors, which are overwritten."""
    operator, pool = gram.operator, gram.operator.pool
    vectors /= column_lengths(vectors)
    vectors = novel_columns(vectors, [gram.basis], LEAST_OBLIQUE, pool)
    if not (count := vectors.shape[1]):
        return Ritz(vectors, np.empty(0), np.empty(0))
    projected, residuals = np.empty((count, count), vectors.dtype), np.empty(count)
    for group in _groups(count):
        yield Work(2 * vectors[:, group].shape[1])
        projected[:, group] = cross(vectors, operator.gram(vectors[:, group]), pool)
    squares, rotation = eigh(projected)
    rotate(vectors, rotation, pool)
    for group in _groups(count):
        residuals[group] = yield from gram.residuals(vectors[:, group])
    return Ritz(vectors, squares, residuals)


def polish(problem: Problem, gram: DeflatedGram, band: Band, ritz: Ritz) -> Steps[None]:
    """Filter the samples' rounding errors out of some Ritz vectors, in place.

    Those errors are spread over the whole spectrum, so a short filter removes most:
    their part in the residual falls with the power 3/2 of its degree.
    """
    aims = np.array([problem.aim(value) * value for value in ritz.values.tolist()])
    aims = np.maximum(aims, RESIDUAL_ROUNDINGS * problem.operator.square_rounding)
    excess = ritz.residuals / aims
    failing = np.flatnonzero(excess > 1)
    for group in (failing[part] for part in _groups(len(failing))):
        for passes in range(POLISH_PASSES):
            if not (group := group[excess[group] > 1]).size:
                break
            shape = math.log(excess[group].max()) + 2
            degree = (POLISH_SHARE * band.stride + 2 * shape) * POLISH_GROWTH**passes
            # What the length of the sweep itself would not remove is no such error.
            longest = bands.CHECKED_BLOCKS * band.stride
            degree = max(degree, min(excess[group].max() ** (2 / 3), longest))
            # The group's values must stay well within its peak.
            angles = gram.enclosure.angle(ritz.squares[group])
            degree /= max(degree * np.ptp(angles) / shape, 1)
            weights = peak(angles.mean(), math.ceil(degree), shape)
            block = yield from gram.filtered(ritz.vectors[:, group], weights)
            ritz.vectors[:, group] = block = block / column_lengths(block)
            excess[group] = (yield from gram.residuals(block)) / aims[group]
