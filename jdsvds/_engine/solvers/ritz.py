"""The Ritz pairs of a Lanczos run, and which of them are wanted."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice, takewhile
from typing import NamedTuple

import numpy as np

from ..linalg.arrays import Array, length
from ..linalg.tridiagonal import RitzPair, Tridiagonal
from ..transforms.base import Span, Transform, lies_in
from .wanted import copies, threshold_residual, wanted_count

# Ritz values within this many roundings of each other are copies of one value.
GHOST_SPREAD = 64
# An unconverged pair is spurious if its share of the usual weight is below both so many
# times the products' noise, and this.
SPURIOUS_NOISES = 4500
SPURIOUS_WEIGHT = 1e-3

# A residual this many times what further steps can remove is mostly rounding.
STALLED = 2
# T cannot tell a value of fewer roundings than this from its neighbours in a crowd.
LEAST_ROUNDINGS = 1e6
# Finding a Ritz value by bisection costs about this many times examining its pair.
BISECTION_RATIO = 8


class Approximation(NamedTuple):
    """A Ritz pair, in terms of the triplet that it would give."""

    pair: RitzPair
    singular_value: float
    # Its residual, as a multiple of the one that it needs or can reach.
    residual_ratio: float
    # How many copies of its value the start vector seems to hold.
    copies: float
    # Whether the run's rounding keeps it from the residual that it needs.
    is_rounding_limited: bool
    # Whether it only shows that a threshold has been passed, and is too rough to keep.
    is_beyond: bool = False

    @property
    def has_converged(self) -> bool:
        return self.residual_ratio <= 1


class RitzExtraction:
    """The Ritz pairs of a run at one step, nearest first and without ghosts."""

    def __init__(
        self,
        transform: Transform,
        tridiagonal: Tridiagonal,
        is_random: bool = True,
        is_orthogonal: bool = False,
    ) -> None:
        self._transform, self.tridiagonal = transform, tridiagonal
        self._selection, self.is_random = transform.problem.selection, is_random
        self._is_orthogonal = is_orthogonal
        # What turns a weight into a number of copies; only a random start tells.
        self._dimension = is_random * transform.stride * transform.locked.remaining
        self.rounding = transform.rounding(tridiagonal.scale)
        self._examined: dict[float, Approximation] = {}
        self._plain: dict[float, Approximation] = {}

    @property
    def work(self) -> tuple[int, int]:
        """The pairs that have been examined, and the rows that each has cost."""
        return len(self._examined) + 1, (1 + BISECTION_RATIO) * self.tridiagonal.size

    def observe_norm(self) -> None:
        """Note the largest Ritz value, if it is the square of a singular value."""
        transform = self._transform
        if transform.is_dominant and not transform.magnifies:
            transform.problem.operator.observe(math.sqrt(self.tridiagonal.largest))

    def examine(self, eigenvalues: list[float]) -> list[Approximation]:
        examined = self._examined
        new = [x for x in eigenvalues if x not in examined]
        is_settled = any(found.has_converged for found in self._plain.values())
        if new and is_settled and self._is_orthogonal:
            # Without ghosts plain eigenvectors will do. And only they show a value that
            # rounding has brought in, which has no weight in the start vector.
            examined |= {
                x.pair.value: x for x in self._by_eigenvectors(new) if x.has_converged
            }
            new = [x for x in new if x not in examined]
        if new:
            pairs = self.tridiagonal.pairs_near(new, self.rounding)
            examined.update(zip(new, map(self._judged, pairs), strict=True))
        return [examined[x] for x in eigenvalues]

    def _by_eigenvectors(self, eigenvalues: list[float]) -> list[Approximation]:
        if any(x not in self._plain for x in eigenvalues):
            pairs = self.tridiagonal.eigenpairs(eigenvalues)
            self._plain |= {pair.value: self._judged(pair) for pair in pairs}
        return [self._plain[x] for x in eigenvalues]

    def outlier(self, rank: int) -> Approximation | None:
        """Return roughly the pair of some rank in size, if a run would converge it."""
        transform, tridiagonal = self._transform, self.tridiagonal
        if tridiagonal.size == 1 or not tridiagonal.scale:
            return None
        # A young run's last Ritz values say nothing.
        rank = min(rank, tridiagonal.size // 2)
        eigenvalue = tridiagonal.outlier(rank, not transform.magnifies)
        (found,) = self._by_eigenvectors([eigenvalue])
        return found if self._is_within_reach(found, tridiagonal.scale) else None

    def _is_within_reach(self, found: Approximation, largest: float) -> bool:
        return not (
            found.is_rounding_limited
            and self._transform.dominates(largest, found.pair.value)
        )

    def rank(self, eigenvalue: float) -> int:
        """Return how many Ritz values are at least as large as this one in size."""
        tridiagonal, size = self.tridiagonal, abs(eigenvalue) - self.rounding
        below = tridiagonal.count_below
        return max(tridiagonal.size - below(size) + below(-size), 1)

    def _judged(self, pair: RitzPair) -> Approximation:
        transform = self._transform
        accuracy = transform.accuracy(pair.value)
        needed, is_rounding_limited = (
            max(accuracy, 2 * self.rounding),
            self.rounding > accuracy,
        )
        if is_rounding_limited and self._beats_rounding(pair, accuracy):
            needed, is_rounding_limited = accuracy, False
        residual_ratio = pair.residual / (needed or 1.0)
        count = copies(pair.weight * self._dimension) if residual_ratio <= 1 else 1.0
        value = transform.value(pair.value)
        if (
            residual_ratio > 1
            and (room := threshold_residual(transform, pair.value, self._top)) > needed
        ):
            return Approximation(pair, value, pair.residual / room, 1.0, False, True)
        return Approximation(pair, value, residual_ratio, count, is_rounding_limited)

    @property
    def _top(self) -> float:
        return 0.0 if self._selection.has_fixed_count else self.tridiagonal.largest

    def _beats_rounding(self, pair: RitzPair, accuracy: float) -> bool:
        """Tell whether a pair can reach an accuracy below the rounding of its run.

        Each step errs in proportion to its own image. Far larger values fill only the
        first few of an orthogonal run, which have little part in a small one's vector.
        """
        tridiagonal, y = self.tridiagonal, pair.coordinates
        is_resolved = abs(pair.value) > LEAST_ROUNDINGS * self.rounding
        if not (is_resolved and self._is_orthogonal and self._transform.is_dominant):
            return False
        tail = abs(tridiagonal.betas.item(-1) * y.item(-1))
        if pair.residual > accuracy > STALLED * tail:
            return False
        exposure = length((abs(tridiagonal.alphas) + tridiagonal.betas) * y)
        return self._transform.rounding(max(exposure, abs(pair.value))) < accuracy

    def nearest(
        self, expected: int, spans: Sequence[Span] = ()
    ) -> Iterator[Approximation]:
        """Yield distinct pairs, nearest first; with spans, only those inside them."""
        operator = self._transform.problem.operator
        least_weight = (
            min(SPURIOUS_NOISES * operator.noise, SPURIOUS_WEIGHT) / operator.columns
        )
        spread = GHOST_SPREAD * self.rounding
        yielded: list[float] = []
        for batch in self._eigenvalues(expected):
            inside = list(takewhile(partial(lies_in, spans), batch)) if spans else batch
            for eigenvalue, found in zip(inside, self.examine(inside), strict=True):
                if any(abs(eigenvalue - earlier) <= spread for earlier in yielded[-4:]):
                    continue
                spurious = not found.has_converged and found.pair.weight < least_weight
                # A ghost on its way to a converged value has that value's vector.
                drift = abs(found.pair.value - eigenvalue)
                if not (spurious or drift > max(spread, 4 * found.pair.residual)):
                    yielded.append(eigenvalue)
                    yield found
            if len(inside) < len(batch):
                return

    def wanted(self, spans: Sequence[Span]) -> list[Approximation]:
        """Return the pairs that would be part of the answer, and at least one."""
        transform, tridiagonal = self._transform, self.tridiagonal
        selection, locked = self._selection, transform.locked
        count = min(selection.count, locked.remaining, tridiagonal.size)
        is_top = selection.wants_largest and not (transform.magnifies or spans)
        if is_top and selection.count == transform.stride == 1 and self._is_orthogonal:
            # There is nothing to choose between, and no ghost to leave out.
            return self.examine([tridiagonal.largest])
        if spans:
            below = tridiagonal.count_below
            count = min(count, sum(below(high) - below(low) for low, high in spans))
        elif not selection.has_fixed_count:
            everything = self._values(tridiagonal.eigenvalues(0, tridiagonal.size))
            count = min(count, wanted_count(selection, locked.values, everything))
        nearest = list(islice(self.nearest(count, spans), count))
        nearest = nearest or list(islice(self.nearest(1), 1))
        values = np.array([found.singular_value for found in nearest])
        repeats = np.array([found.copies for found in nearest])
        nearest = nearest[: wanted_count(selection, locked.values, values, repeats)]
        largest = max((abs(found.pair.value) for found in nearest), default=0.0)
        return [found for found in nearest if self._is_within_reach(found, largest)]

    def _values(self, eigenvalues: Array) -> Array:
        return np.array(
            [self._transform.singular_value(x) for x in eigenvalues.tolist()]
        )

    def _eigenvalues(self, fetched: int) -> Iterator[list[float]]:
        """Yield the Ritz values nearest first, in batches that double."""
        transform, tridiagonal = self._transform, self.tridiagonal
        done, fetched = 0, max(fetched, 1)
        split = tridiagonal.count_below(transform.eigenvalue(self._selection.target))
        while True:
            runs = transform.positions(split, fetched, tridiagonal.size)
            pairs = [
                (eigenvalue, value)
                for run in runs
                for eigenvalue in tridiagonal.eigenvalues(*run).tolist()
                if not math.isnan(value := transform.singular_value(eigenvalue))
            ]
            order = self._selection.order(np.array([value for _, value in pairs]))
            ordered = [pairs[index][0] for index in order.tolist()]
            whole = fetched >= tridiagonal.size
            yield ordered[done : None if whole else fetched]
            if whole:
                return
            done, fetched = min(fetched, len(ordered)), 2 * fetched
