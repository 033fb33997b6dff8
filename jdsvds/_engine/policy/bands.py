"""How wide the band of the filter method should be, and what its sweep costs."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..linalg.arrays import Array
from ..linalg.tridiagonal import Tridiagonal
from ..operators.operator import Operator
from ..problem import Problem, Selection
from ..transforms.bands import Band, Density, Enclosure
from ..transforms.chebyshev import CORE_COLUMNS

# The columns of a block: enough for a short check, and for a few copies of a value.
# More threads take up to twice as many.
WIDTH = 8
# An estimate of a value's copies may be low by this factor.
COPIES_DOUBT = 1.3
# The check needs so many blocks.
CHECKED_BLOCKS = 20
# The filter leaves too little of values beyond this share of the band.
WANTED_SHARE = 0.4
# A sweep usually takes so many samples for each value of its band, and may take more.
USUAL_SAMPLES = 1.1
MOST_SAMPLES = 1.6
# The share of the budget for a basis that the samples take, unless they need more.
SAMPLES_SHARE = 1 / 4
# An extraction holds about so many square arrays of the samples' number.
SQUARE_ARRAYS = 12
# The filter damps all that lies outside the band to so many times the products' noise.
STOPBAND = 8
# The dense work on the samples costs as much as so many Hermitian eigenproblems.
EXTRACTIONS = 40
# A sweep takes about so many calls to set up, and so many for each block.
SETUP_CALLS = 2000
SAMPLE_CALLS = 150
# So many sizes of band are priced.
TRIED_SIZES = 48

# Outliers are deflated so many at a time, if that narrows the enclosure this much. They
# must lie this many times above the wanted squares.
OUTLIERS = 48
OUTLIER_GAIN = 2
OUTLIER_CLEARANCE = 1.25


class Plan(NamedTuple):
    """A band, what it is to find, and the blocks that it may take: none if unfit."""

    band: Band
    # The first slice of an interval, or else the whole selection.
    selection: Selection
    blocks: int
    # What this sweep should take, and how many such the selection needs.
    products: float
    slices: int


class _Size(NamedTuple):
    values: float
    slices: int
    seconds: float


def width(operator: Operator) -> int:
    threads = operator.pool.size if operator.backend.compiled_matrix else 1
    return min(max(CORE_COLUMNS * threads, WIDTH), 2 * WIDTH)


def width_for(copies: float) -> int:
    """Return the columns for about so many copies of a value, with some to spare."""
    groups = math.ceil(COPIES_DOUBT * copies / CORE_COLUMNS) + 1
    return max(CORE_COLUMNS * groups, WIDTH)


def filter_shape(operator: Operator) -> float:
    return -math.log(STOPBAND * operator.noise)


def sweep_seconds(problem: Problem, steps: float, columns: int) -> float:
    """Return the cost of the filter method, where a single vector would take so many
    steps to tell the values apart. It is infinite if the samples do not fit.
    """
    size = _size(problem, steps, problem.likely_count, columns)
    return math.inf if size is None else size.seconds


def _fitting(problem: Problem) -> float:
    """Return the most samples that a sweep may keep."""
    operator, budget = problem.operator, problem.operator.limits.basis
    by_squares = math.sqrt(budget / SQUARE_ARRAYS / operator.dtype.itemsize)
    given = problem.settings.basis_size or math.inf
    return min(operator.vectors_within(budget), by_squares, given)


def _size(problem: Problem, steps: float, wanted: float, columns: int) -> _Size | None:
    """Return the cheapest band. A wider one has a shorter filter, and more samples."""
    operator, costs = problem.operator, problem.operator.costs
    least, most = CHECKED_BLOCKS * columns, _fitting(problem) / MOST_SAMPLES
    if most < least:
        return None
    values = np.geomspace(least, most, TRIED_SIZES)
    samples = USUAL_SAMPLES * values
    filtering = 2 * filter_shape(operator) / math.pi * columns
    stepping = steps * (samples + filtering) / values / columns
    dense = EXTRACTIONS * costs.eigh_cube * (3 if operator.dtype.kind == "c" else 1)
    keeping = costs.step(operator.columns) + SAMPLE_CALLS * costs.call / columns
    slices = np.maximum(np.ceil(wanted / (WANTED_SHARE * values)), 1)
    seconds = slices * (
        SETUP_CALLS * costs.call
        + stepping * operator.backend.recurrence_seconds(columns)
        + samples * keeping
        + samples**3 * dense
    )
    # To pass the modest size, a band must save a slice.
    modest = operator.vectors_within(SAMPLES_SHARE * operator.limits.basis)
    seconds[(samples > modest) & (slices == np.r_[0, slices[:-1]])] = math.inf
    seconds[(slices > 1) & (not problem.selection.is_interval)] = math.inf
    best = int(seconds.argmin())
    size = _Size(values.item(best), int(slices[best]), seconds.item(best))
    return size if math.isfinite(size.seconds) else None


def plan(
    problem: Problem, found: Array, enclosure: Enclosure, density: Density, columns: int
) -> Plan | None:
    """Return the band for what some found values leave open; None if none would fit."""
    selection, halves = problem.selection, density.angles
    radius = _likely_radius(selection, found, enclosure, density)
    first, last = map(float, _angles(enclosure, selection, radius))
    wanted, spread = density.between(first, last), max(last - first, halves.item(1))
    around = density.between(first - spread, last + spread)
    steps = math.pi * around / (last - first + 2 * spread)
    if (size := _size(problem, steps, wanted, columns)) is None:
        return None
    if size.slices > 1:
        cut = density.between(0, last) - wanted / size.slices
        first = float(np.interp(cut, density.counts, density.angles))
        high = math.sqrt(enclosure.square(first))
        part = Selection.interval(selection.ends(radius)[0], high, selection.count)
        selection = replace(selection, target=part.target, radius=part.radius)

    centre = (first + last) / 2
    counts = density.between(centre - halves, centre + halves)
    half = float(np.interp(size.values, counts, halves, right=math.inf))
    band = Band.around(centre, max(half, (last - first) / 2 / WANTED_SHARE))
    held = density.between(centre - band.half, centre + band.half)
    # A stride that is shorter than the band's width would allow takes more samples.
    covered = min(centre + band.half, math.pi) - max(centre - band.half, 0)
    blocks = held / columns * max(math.pi / covered / band.stride, 1)
    degree = filter_shape(problem.operator) / band.half
    degree += band.stride * max(USUAL_SAMPLES * blocks, CHECKED_BLOCKS)
    room = min(MOST_SAMPLES * max(blocks, CHECKED_BLOCKS), _fitting(problem) / columns)
    # The wanted values may be crowded at the edge of a gap, which the band must span.
    is_fit = held <= MOST_SAMPLES * size.values
    return Plan(
        band, selection, int(room * is_fit), 2 * columns * float(degree), size.slices
    )


def _likely_radius(
    selection: Selection, found: Array, enclosure: Enclosure, density: Density
) -> float:
    """Return how far from the target the wanted values should reach."""
    radius = selection.settled_radius(found)
    if selection.is_interval:
        return radius
    values = np.sqrt(enclosure.square(density.angles))
    radii = np.sort(np.r_[0, abs(values - selection.target)])
    counts = density.between(*_angles(enclosure, selection, radii))
    count = selection.missing(found) or selection.count
    return min(radius, float(np.interp(count, counts, radii)))


def _angles(enclosure: Enclosure, selection: Selection, radii: Any) -> tuple[Any, Any]:
    low = np.maximum(selection.target - radii, selection.above)
    return enclosure.angle((selection.target + radii) ** 2), enclosure.angle(low**2)


def least_outlier(selection: Selection) -> float:
    """Return the least square that is far enough above the wanted ones."""
    high = selection.ends(selection.radius if selection.is_interval else 0.0)[1]
    return OUTLIER_CLEARANCE * high * high


def outliers(problem: Problem, run: Tridiagonal, deflated: int) -> int:
    """Return how many more of the largest values it should pay to deflate.

    A sweep's length grows with the root of the distance from its band to the top.
    """
    operator, least = problem.operator, least_outlier(problem.selection)
    fitting = operator.vectors_within(SAMPLES_SHARE * operator.limits.basis / 2)
    count = min(OUTLIERS, min(fitting, operator.columns // 4) - deflated)
    squares, shares = (x[::-1] for x in run.quadrature())
    level = np.interp(count, operator.columns * np.cumsum(shares), squares)
    high = least / OUTLIER_CLEARANCE
    pays = level > least and squares[0] - high > OUTLIER_GAIN * (level - high)
    return max(count, 0) if pays else 0
