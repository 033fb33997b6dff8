"""When to test the Ritz pairs of a Lanczos run for convergence, and how many."""

import math
from collections.abc import Sequence

from ..events import Progress
from ..kernels.lanczos import Lanczos
from ..linalg.tridiagonal import Tridiagonal
from ..policy import pacing
from ..transforms.base import DYNAMIC_RANGE, Span, Transform
from .ritz import Approximation, RitzExtraction

# The first test comes after so many steps, and some more for each of so many pairs.
FEWEST_STEPS = 6
FIRST_PAIRS = 16
# A pair within this factor of converging has stopped wandering.
NEAR_THE_END = 1e6
# A full test can find a residual this many times smaller than that of one pair does.
PAIR_DOUBT = 3
# However dear it is, a full test is due when a run has grown by this factor.
BLIND_GROWTH = 8
# A pair that has yet to settle can speed up at any time. It is taken to gain this many
# powers of e as the run doubles, and is seen again before it has grown by this share.
SETTLING_RATE = 8
UNSEEN_GROWTH = 1 / 4


class ConvergenceMonitor:
    """Tests a run as seldom and as cheaply as it can.

    Until the slowest of the wanted pairs has converged, testing it is enough. A
    full test finds that pair; among outliers it is at first taken to be the last.
    """

    def __init__(self, transform: Transform, spans: Sequence[Span]) -> None:
        self._transform, self._spans = transform, spans
        self._slowest: Approximation | None = None
        self._followed_at = self._tested_at = self._converged = 0
        # The further steps that the slowest pair needs at its present rate.
        self.remaining = math.inf
        # The powers of e that a step gained, when a test last saw a gain.
        self._rate = 0.0
        problem = transform.problem
        missing = 0 if spans else problem.likely_count - len(transform.locked.values)
        # The count may be a guess, which the locked triplets have passed.
        missing = int(max(missing, 0))
        # The slowest outlier's rank in size, or zero while there is no telling.
        self._rank = missing * problem.selection.has_fixed_count
        self._is_dear = transform.is_dominant and pacing.may_be_dear(transform)
        each = 1 if self._is_dear else 2
        self._next_step = each * min(missing, FIRST_PAIRS) + FEWEST_STEPS
        # Solves gain so fast that a first test is never too soon by much.
        if not (self._is_dear or transform.magnifies):
            first = self._next_step
            test = pacing.full_test(transform, missing, first)
            test = pacing.pair_test(transform, first) if transform.is_dominant else test
            self._next_step += int(min(test, first))

    @property
    def progress(self) -> Progress | None:
        if self._slowest is None:
            return None
        pair = self._slowest.pair
        value, residual = self._transform.estimate(pair.value, pair.residual)
        return Progress(value, residual, self._converged)

    def next_step(self, steps: int) -> int:
        """Return the next length of a run at which a test may be due."""
        return FEWEST_STEPS if steps < FEWEST_STEPS else self._next_step

    def is_due(self, run: Lanczos) -> bool:
        if (steps := len(run)) != FEWEST_STEPS or not self._transform.is_dominant:
            return steps >= self._next_step
        # By now a value far above the rest has converged, and may end the run.
        tail = abs(run.alphas[-1]) + run.betas[-1]
        return steps >= self._next_step or DYNAMIC_RANGE * tail < run.scale

    def test(self, ritz: RitzExtraction, in_full: bool) -> list[Approximation]:
        """Return the wanted pairs, or none if the slowest still lags."""
        steps = ritz.tridiagonal.size
        if not (in_full or self._owes_full_test(steps)) and self._still_lags(ritz):
            return []
        ritz.observe_norm()
        wanted = ritz.wanted(self._spans)
        self._converged = sum(found.has_converged for found in wanted)
        slowest = max(wanted, key=lambda found: found.residual_ratio, default=None)
        self._slowest, self._followed_at, self._tested_at = slowest, steps, steps
        if slowest is None or not self._transform.is_dominant:
            self._rank = 0
            test = pacing.full_test(self._transform, *ritz.work) / 2
            self._wait(steps, test, 1, min(steps / 4, self._at_latest_rate()))
        elif not slowest.has_converged:
            self._rank = ritz.rank(slowest.pair.value)
            self._wait_for_outlier(ritz, slowest)
        return wanted

    def affords_full_test(self, steps: int) -> bool:
        pairs = min(self._transform.problem.likely_count, steps)
        test = pacing.full_test(self._transform, pairs, steps)
        return test < pacing.TEST_SHARE / 2 * steps

    def _owes_full_test(self, steps: int) -> bool:
        """Tell whether to test for what one pair hides: copies, or a slower pair."""
        if not self._transform.is_dominant:
            return steps >= 2 * self._tested_at
        if steps >= BLIND_GROWTH * max(self._tested_at, self._rank + FIRST_PAIRS):
            return True
        return steps >= 2 * self._tested_at and self.affords_full_test(steps)

    def _slowest_now(self, ritz: RitzExtraction) -> Approximation | None:
        if self._transform.is_dominant:
            if self._slowest is None:
                ritz.observe_norm()
            return ritz.outlier(self._rank) if self._rank else None
        if self._slowest is None:
            return None
        (now,) = ritz.examine([self._slowest.pair.value])
        return now if now.has_converged else ritz.examine([now.pair.value])[0]

    def _still_lags(self, ritz: RitzExtraction) -> bool:
        before, steps = self._slowest, ritz.tridiagonal.size
        now, self.remaining = self._slowest_now(ritz), math.inf
        doubt = PAIR_DOUBT if self._is_dear else 1
        if now is None or not doubt < now.residual_ratio < math.inf:
            return False
        needed = math.inf
        if before is not None and before.residual_ratio > now.residual_ratio:
            gain = math.log(before.residual_ratio / now.residual_ratio)
            self._rate = gain / (steps - self._followed_at)
            needed = math.log(now.residual_ratio) / self._rate
        elif before is not None and now.residual_ratio < NEAR_THE_END:
            # Near the end, a pair that gets worse has slid to an unwanted neighbour.
            return False
        if now.residual_ratio < NEAR_THE_END:
            self.remaining = needed
        self._slowest, self._followed_at = now, steps
        if self._transform.is_dominant:
            self._wait_for_outlier(ritz, now)
        else:
            # Convergence speeds up, so wait for less than this rate would need.
            test = pacing.full_test(self._transform, 2, steps)
            least = min(needed / 2, 2 + steps / 16)
            self._wait(steps, test, least, min(0.7 * needed, steps / 2))
        return True

    def _at_latest_rate(self) -> float:
        """Return the steps that the slowest pair would need, if it is near the end."""
        residual_ratio = self._slowest.residual_ratio if self._slowest else math.inf
        if not (self._rate and 1 < residual_ratio < NEAR_THE_END):
            return math.inf
        return math.log(residual_ratio) / self._rate + 1

    def _wait(self, steps: int, test: float, least: float, most: float) -> None:
        wait = min(max(test / pacing.TEST_SHARE, least), most)
        self._next_step = steps + max(int(wait), 1)

    def _wait_for_outlier(self, ritz: RitzExtraction, slowest: Approximation) -> None:
        transform, steps = self._transform, ritz.tridiagonal.size
        wait = _soonest(ritz.tridiagonal, slowest) / (2 if self._is_dear else 1)
        wait = min(wait, UNSEEN_GROWTH * steps + FEWEST_STEPS)
        if not self._is_dear:
            # A step too many costs less than a test too many.
            wait += pacing.pair_test(transform, steps)
        self._next_step = steps + max(round(wait), 1)


def _soonest(tridiagonal: Tridiagonal, found: Approximation) -> float:
    """Return about the fewest steps in which an outlying Ritz pair could converge.

    The last entries of T show the interval that the run has yet to resolve, and beyond
    an interval a polynomial grows no faster than Chebyshev's.
    """
    alphas, betas = tridiagonal.alphas[-2:].tolist(), tridiagonal.betas[-2:].tolist()
    middle, beta = sum(alphas) / len(alphas), sum(betas) / len(betas)
    distance = abs(found.pair.value - middle) + found.pair.residual
    if not (beta and 1 < found.residual_ratio < math.inf):
        return 0.0
    rate = math.acosh(max(distance / (2 * beta), 1.0))
    return math.log(found.residual_ratio) / (rate + SETTLING_RATE / tridiagonal.size)
