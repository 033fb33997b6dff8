"""The evidence, from the samples of a sweep, that a range holds only its Ritz values.

Let W be f + 1 eigenvectors of a cell of the range, and X the sweep's Gaussian block.
Then ``W^H q(G) X = q(L) W^H X`` for any polynomial q. If f Ritz vectors explain all
but a small part of ``q(G) X`` there, ``W^H X`` is as near to rank f, which is unlikely.
docs/internals.md has the proof.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ..linalg.arrays import Array, column_lengths, cross, length, subtract
from ..problem import ROUNDINGS
from ..solvers.bandpass import CHECK_SHAPE, Sweep
from ..transforms.bands import peak, response
from .window import Range

# Peaks stand this share of their reach apart, so that none is used far below its top.
PEAK_SPACING = 0.5
# Where values are sparse, a cell ends this often between two peaks.
CUTS_PER_PEAK = 4
# A polynomial is evaluated so many times in each radian of its fastest wave.
NODES_PER_RADIAN = 4


class Census(NamedTuple):
    """A range of values, and how many it holds beside the known ones."""

    counted: Range
    total: int

    def narrowed(self, wanted: Range, values: Array) -> Range | None:
        """Trim a range, if these values are all that were counted."""
        if self.counted.holds(values).sum() != self.total:
            return wanted
        return wanted.without([(self.counted.low, self.counted.high)])


def least_singular_values(chance: float, dimension: int, width: int) -> Array:
    """Return, for each f, a bound from below on the least singular value of any f + 1
    consecutive rows of a Gaussian block. All hold together, but for this chance.

    A row's squared distance from the others is chi-squared with ``width - f`` degrees
    of freedom or more, and the least of those is at most f + 1 times the squared value.
    """
    rows = np.arange(1, width + 1)
    each = chance / (dimension * width * rows)
    squares = 2 * special.gammaincinv((width + 1 - rows) / 2, each)
    return np.asarray(np.sqrt(squares / rows))


class _Peak:
    """A narrow peak q, and what ``q(G) X`` has along each Ritz vector, and beside."""

    def __init__(self, sweep: Sweep, centre: float, reach: float) -> None:
        gram, samples, stride = sweep.gram, sweep.samples, sweep.band.stride
        weights = peak(stride * centre, len(samples) - 1, CHECK_SHAPE)
        rest = samples.times(np.kron(weights[:, None], np.eye(samples.width)))
        parts = cross(sweep.ritz.vectors, rest, gram.operator.pool)
        subtract(rest, sweep.ritz.vectors, parts, gram.operator.pool)

        first, second = abs(sweep.weights), np.zeros(stride * len(samples))
        second[::stride] = abs(weights)
        ends = np.clip([centre - reach, centre + reach], 0, math.pi)
        rounding = sweep.norms[0] * gram.error(first, ends) * second.sum()
        rounding += sweep.norms[1] * gram.error(second, ends)
        self.parts = column_lengths(parts.T)
        self.rest = length(rest.ravel(order="K")) + rounding

        nodes = NODES_PER_RADIAN * (len(first) + len(second)) * np.ptp(ends)
        self._nodes = np.linspace(ends[0], ends[1], math.ceil(nodes) + 2)
        self._heights = response(sweep.weights, self._nodes)
        self._heights *= response(weights, stride * self._nodes)
        # Between nodes, Bernstein's inequality bounds the second derivative.
        self._heights -= first.sum() * second.sum() / (8 * NODES_PER_RADIAN**2)

    def least(self, first: float, last: float) -> float:
        """Bound q from below between two angles."""
        nodes = self._nodes
        if first < nodes[0] or last > nodes[-1]:
            return 0.0
        begin = np.searchsorted(nodes, first, "right") - 1
        return float(self._heights[begin : np.searchsorted(nodes, last) + 1].min())


class _Cells:
    """Cuts in and beside a range of angles, and the test of the cell between two."""

    def __init__(self, sweep: Sweep, first: float, last: float, chance: float) -> None:
        operator, enclosure = sweep.gram.operator, sweep.gram.enclosure
        samples, self._squares = sweep.samples, sweep.ritz.squares
        self.residuals = sweep.ritz.residuals + ROUNDINGS * operator.square_rounding
        self._least = least_singular_values(chance, operator.columns, samples.width)
        spacing = PEAK_SPACING * CHECK_SHAPE / (sweep.band.stride * (len(samples) - 1))
        count, self._widest = max(math.ceil((last - first) / spacing), 1), spacing
        self._centres = first + (last - first) * (np.arange(count) + 0.5) / count
        self._peaks = [_Peak(sweep, centre, 1.5 * spacing) for centre in self._centres]

        grid = np.linspace(
            first - spacing / 2, last + spacing / 2, CUTS_PER_PEAK * (count + 1) + 1
        )
        middles = (self._squares[1:] + self._squares[:-1]) / 2
        cuts = np.unique(np.r_[middles, enclosure.square(grid.clip(0, math.pi))])
        is_apart = abs(cuts[:, None] - self._squares) > self.residuals
        self.cuts = cuts[is_apart.all(axis=1) & (cuts < sweep.gram.least_outlier)]
        self._angles = enclosure.angle(self.cuts)
        # The Ritz values below each cut.
        self.below = np.searchsorted(self._squares, self.cuts)

    def may_span(self, left: int, right: int) -> bool:
        if self._angles[left] - self._angles[right] > self._widest:
            return False
        return bool(self.below[right] - self.below[left] < len(self._least))

    def is_clear(self, left: int, right: int) -> bool:
        """Tell whether a cell holds no more eigenvalues than Ritz values."""
        first, last = self._angles[right], self._angles[left]
        nearest = self._peaks[abs(self._centres - (first + last) / 2).argmin()]
        squares = self._squares
        distances = np.maximum(self.cuts[left] - squares, squares - self.cuts[right])
        outside = distances > 0
        leaks = (self.residuals * nearest.parts)[outside] / distances[outside]
        least = self._least[self.below[right] - self.below[left]]
        return bool(nearest.rest + leaks.sum() < least * nearest.least(first, last))


def cleared(sweep: Sweep, low: float, high: float, chance: float) -> Range | None:
    """Return a range, as little wider than this one as can be, in which the deflated
    operator has just the sweep's Ritz values. It ends at the enclosure.
    """
    enclosure = sweep.gram.enclosure
    first, last = enclosure.angle(np.array([high, max(low, 0)]) ** 2)
    cells = _Cells(sweep, first, last, chance)
    cuts, (high, low) = cells.cuts, enclosure.square(np.array([first, last]))
    # For each cut to which clear cells lead from below the range, where those begin.
    starts = {index: index for index in np.flatnonzero(cuts <= low).tolist()}
    for right in range(len(starts), len(cuts)):
        left = right - 1
        while left >= 0 and right not in starts and cells.may_span(left, right):
            if left in starts and cells.is_clear(left, right):
                starts[right] = starts[left]
            left -= 1
        if right in starts and cuts[right] >= high:
            ends = [starts[right], right]
            inside = slice(*cells.below[ends])
            # As many eigenvalues lie within the residuals' norm of the Ritz values.
            distances = abs(sweep.ritz.squares[inside, None] - cuts[ends])
            if (distances > length(cells.residuals[inside])).all():
                return Range(math.sqrt(cuts[ends[0]]), math.sqrt(cuts[right]), 0.0)
    return None
