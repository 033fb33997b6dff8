"""Chebyshev steps beside deflated vectors, which may lie far beyond the enclosure."""

import math

import numpy as np

from ..events import Steps, Work
from ..linalg.arrays import Array, column_dots, column_lengths, length
from ..linalg.orthogonalization import project_out, remove
from ..operators.operator import Operator
from ..problem import ROUNDINGS
from .bands import Enclosure
from .chebyshev import NO_WEIGHTS, Chebyshev

# A step errs by a product's roundings, and some more for its sums and the deflation.
STEP_ROUNDINGS = ROUNDINGS + 8
# Deflated vectors may grow back to this share of a block at most.
MOST_DRIFT = 1e-2
# The periods at which they can be projected out.
PERIODS = 2 ** np.arange(21)
# Within the enclosure no block outgrows the first, so this much shows a value outside.
ESCAPE = 1.1
# Such a value cannot overflow within so many steps.
WATCHED_STEPS = 16


class EscapeError(Exception):
    """The enclosure misses some values, which have come to dominate a vector."""

    def __init__(self, vector: Array) -> None:
        self.vector = vector


class DeflatedGram:
    """``A^H A`` beside an orthonormal basis: so many locked vectors, then outliers."""

    def __init__(
        self, operator: Operator, basis: Array, locked: int, enclosure: Enclosure
    ) -> None:
        self.operator, self.enclosure = operator, enclosure
        squares, residuals = _quotients(operator, basis)
        # From here up, the operator lacks values that nobody has counted.
        least = (squares - residuals)[locked:].min(initial=math.inf)
        self.least_outlier = max(float(least) - ROUNDINGS * operator.square_rounding, 0)
        periods = self._periods(squares, length(residuals))
        order = np.argsort(periods, kind="stable")
        self.basis, self.periods = np.asfortranarray(basis[:, order]), periods[order]

    def _periods(self, squares: Array, residual: float) -> Array:
        """Return after how many steps each vector must be projected out.

        Until then its drift times its residual stays below one rounding. A step feeds
        the drift, and ``abs(U_j(t)) <= (j + 1) exp(j arccosh(abs(t)))`` carries it on.
        """
        middle, half, _ = self.enclosure.argument
        rounding = self.operator.square_rounding
        drift = rounding / max(residual, rounding / MOST_DRIFT)
        feeding = 2 * (residual + STEP_ROUNDINGS * rounding) / half
        rates = np.arccosh(np.maximum(abs(squares - middle) / half, 1))
        growth = 2 * np.log(PERIODS) + np.outer(rates, PERIODS)
        allowed = (growth <= math.log(drift / feeding)).sum(axis=1)
        return np.asarray(PERIODS[np.maximum(allowed - 1, 0)])

    def error(self, degrees: Array, angles: Array) -> float:
        """Bound what rounding adds to a unit block, along the values at some angles.

        ``degrees`` holds the sizes of the coefficients in a sum of the recurrence's
        blocks. An error is carried on by U_j, which is below j + 1 and 1 / sin(t).
        """
        each = 2 * STEP_ROUNDINGS * self.operator.square_rounding
        steps = np.arange(len(degrees))
        carried = steps / np.maximum(np.sin(angles).min(), 1 / (steps + 1))
        largest = math.hypot(1, ESCAPE)
        return each / self.enclosure.argument.half * largest * float(degrees @ carried)

    def residuals(self, vectors: Array) -> Steps[Array]:
        yield Work(2 * vectors.shape[1])
        return _quotients(self.operator, vectors, self.basis)[1]

    def filtered(self, block: Array, weights: Array) -> Steps[Array]:
        """Return a polynomial, given by its Chebyshev coefficients, times a block."""
        run = DeflatedChebyshev(self, block)
        yield from run.advance(len(weights), weights)
        return project_out(run.blocks.total, [self.basis])


class DeflatedChebyshev:
    """One run of the recurrence. It raises `EscapeError` if it grows."""

    def __init__(self, gram: DeflatedGram, block: Array) -> None:
        self._gram, start = gram, project_out(block, [gram.basis])
        self.blocks = Chebyshev(gram.operator, gram.enclosure.argument, start)
        self.dots = self.blocks.dots()
        self.size = math.sqrt(self.dots[1])

    def advance(
        self, until: int, weights: Array = NO_WEIGHTS, is_sampled: bool = False
    ) -> Steps[None]:
        """Raise the degree to a given one. A sampled block is left with no drift."""
        blocks, basis, periods = self.blocks, self._gram.basis, self._gram.periods
        period = int(periods.min(initial=PERIODS[-1]))
        while blocks.degree < until:
            # Fast growth shows early, so the looks can grow rarer.
            watched = max(WATCHED_STEPS, 1 << blocks.degree.bit_length() >> 1)
            pause = min(period, watched)
            end = min(until, (blocks.degree // pause + 1) * pause)
            while blocks.degree < end:
                yield Work(blocks.step_products)
                blocks.advance(end - blocks.degree, weights)
            is_due = (end % periods == 0) | (end == until and is_sampled)
            blocks.project_out([basis[:, : np.count_nonzero(is_due)]])
            if end == until or not end % watched:
                self.dots = blocks.dots()
                if not self.dots[1] <= (ESCAPE * self.size) ** 2:
                    raise EscapeError(blocks.current[:, 0])


def _quotients(
    operator: Operator, vectors: Array, *deflated: Array
) -> tuple[Array, Array]:
    """Return the Rayleigh quotients of unit vectors, and their residual norms."""
    if not vectors.size:
        return np.empty(0), np.empty(0)
    images = operator.gram(vectors)
    squares = column_dots(vectors, images, operator.pool)
    images -= vectors * squares
    remove(images, deflated, operator.pool)
    return squares, column_lengths(images)
