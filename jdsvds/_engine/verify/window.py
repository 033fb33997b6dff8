"""Where a missed value would matter, and the proof that none is there."""

import math
from dataclasses import dataclass

from .arrays import Array
from .job import Job
from .transforms import Span, Transform
from .tridiagonal import RitzPair, Tridiagonal

# The greatest chance that a search overlooks a value.
MISS_CHANCE = 1e-6
# Values this close are ties, as a power of the products' noise times the norm:
# 1e-11 in double precision. Small values must also agree to TIE_SHARE.
TIE_POWER = 0.7
TIE_SHARE = 1e-3
# Where squaring blurs an end, the values in the blur are computed. A random mixture
# of them converges to a tie only if all of them are ties, so after this many ties
# in a row the rest, perhaps a huge null space, are left alone.
TIE_ROUNDS = 3


@dataclass(frozen=True)
class Window:
    """Ranges of a transform's eigenvalues; each finite end may be off by its slack."""

    spans: list[Span]
    slack: dict[float, float]

    def holds(self, eigenvalue: float) -> bool:
        return any(low <= eigenvalue <= high for low, high in self.spans)

    def count_inside(self, tridiagonal: Tridiagonal) -> int:
        below = tridiagonal.count_below
        return sum(below(high) - below(low) for low, high in self.spans)

    def allows_deflating(self, pair: RitzPair, among: int) -> bool:
        """Tell whether a search may deflate this pair, as one among so many.

        That moves an eigenvalue at x by at most ``residual**2 / abs(value - x)``,
        so half the digits are enough.
        """
        return not self.holds(pair.value) and all(
            among * pair.residual**2 < slack * abs(pair.value - end)
            for end, slack in self.slack.items()
        )


def tie_margin(job: Job, value: float) -> float:
    """Return how much nearer than this value another must be to displace it."""
    resolution = job.operator.noise**TIE_POWER * job.operator.norm
    return max(job.tolerance.limit(value), min(resolution, TIE_SHARE * value))


def window_for(job: Job, transform: Transform, values: Array) -> Window | None:
    """Return the window that these values leave open; None while they are too few."""
    goal, reach = job.goal, job.settled_reach(values)
    if math.isinf(reach):
        return None
    low, high = goal.ends(reach)
    last = values[goal.choose(values)[-1]] if reach < goal.reach else max(low, 0.0)
    margin = tie_margin(job, last) if reach < goal.reach else job.tolerance.absolute / 2
    if high - margin <= max(low + margin, 0):
        return Window([], {})

    def moved(end: float, inward: int) -> float:
        """Move an end past the ties, or if squaring blurs them, past the blur."""
        blur = transform.blur(end)
        if blur <= 2 * end * margin:
            return end + inward * margin
        inward *= 1 if job.tie_rounds >= TIE_ROUNDS else -1
        return math.sqrt(max(end * end + inward * blur, 0))

    ties_at_zero = reach < goal.reach and low > -margin
    low = moved(max(low, 0.0), 1) if low > 0 or ties_at_zero else low
    high = moved(high, -1) if math.isfinite(high) else high
    spans = transform.spans(low, high) if low < high else []
    slack = {
        end: transform.stretch(end) * transform.singular_value(end) * margin / 2
        for span in spans
        for end in span
        if math.isfinite(end)
    }
    return Window(spans, slack)


class Certificate:
    """Evidence, from a Lanczos run with a random start, that a window is empty.

    Step j gives a unit vector ``p_j(B) q``, so an eigenvector at x has a component
    of at most ``1 / abs(p_j(x))`` in q. A component below ``chance / sqrt(N)`` has
    less than that chance. And where p_j has no zero, it is least at an end.
    """

    @classmethod
    def shared(cls, job: Job, window: Window, runs: int = 1) -> list["Certificate"]:
        """Return a certificate for each independent run of one search."""
        # These shares of the chance sum to one, however many searches there are.
        job.searches += 1
        chance = (MISS_CHANCE / (job.searches * (job.searches + 1))) ** (1 / runs)
        growth = math.sqrt(job.operator.columns) / chance
        return [cls(window, growth) for _ in range(runs)]

    def __init__(self, window: Window, growth: float) -> None:
        self._needed = math.log(growth)
        self._spans = window.spans
        self._ends = {end: _Polynomial(end) for end in window.slack}
        self._steps = 0

    def holds_after(self, alpha: float, beta: float) -> bool:
        """Take in a step, and tell whether the evidence is now enough."""
        self._steps += 1
        least = math.inf
        for polynomial in self._ends.values():
            polynomial.update(alpha, beta)
            least = min(least, polynomial.logarithm)
        return least >= self._needed and not self.zeros_inside

    @property
    def zeros_inside(self) -> int:
        return sum(self._below(high) - self._below(low) for low, high in self._spans)

    @property
    def is_refuted(self) -> bool:
        """Whether an unbounded span has a Ritz value, which proves a value there."""
        return any(
            self._below(high) > self._below(low)
            for low, high in self._spans
            if math.isinf(high - low)
        )

    def _below(self, end: float) -> int:
        if math.isinf(end):
            return self._steps if end > 0 else 0
        return self._ends[end].zeros_below


class _Polynomial:
    """``log(abs(p_j))`` at one point, and Sturm's count of the zeros below it."""

    def __init__(self, point: float) -> None:
        self._point, self._carried = point, 0.0
        self.logarithm, self.zeros_below = 0.0, 0

    def update(self, alpha: float, beta: float) -> None:
        pivot = (self._point - alpha - self._carried) or 1e-300
        self.zeros_below += pivot > 0
        self._carried = beta * beta / pivot
        self.logarithm += math.log(abs(pivot)) - math.log(beta or 1e-300)
