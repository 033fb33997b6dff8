"""Where a missed value would matter."""

import math
from dataclasses import dataclass

from ..linalg.arrays import Array
from ..problem import Problem
from ..transforms.base import Span, Transform, lies_in


@dataclass(frozen=True)
class Range:
    """Values that would change the answer. Ties lie up to ``margin`` outside."""

    low: float
    high: float
    margin: float

    def holds(self, values: Array) -> Array:
        return ((self.low < values) | (self.low <= 0)) & (values < self.high)

    def without(self, cleared: list[tuple[float, float]]) -> "Range | None":
        """Trim the ends by some ranges that hold nothing new; None if that is all."""
        low, high, margin = self.low, self.high, self.margin
        if any(a <= low and high <= b for a, b in cleared):
            return None
        # The new ends have no ties beside them, so a search must not stop short.
        low = max([low, *(b - margin for a, b in cleared if a <= low)])
        high = min([high, *(a + margin for a, b in cleared if high <= b)])
        return Range(low, high, margin) if low < high else None


def open_range(problem: Problem, values: Array) -> Range | None:
    """Return the range that these values leave open, or None if there is none."""
    selection = problem.selection
    low, high = selection.ends(selection.settled_radius(values))
    margin = problem.limit() / 2
    if selection.is_filled(values):
        if not problem.operator.norm:
            return None
        margin = problem.tie_margin(values[selection.choose(values)[-1]])
        # A value at zero may be a tie too.
        low = max(low, 0.0) + margin if low > -margin else 0.0
    else:
        low = low + margin if low > 0 else 0.0
    return Range(low, high - margin, margin) if low < high - margin else None


@dataclass(frozen=True)
class Window:
    """A range as a transform's eigenvalues; each finite end may be off by its slack."""

    spans: list[Span]
    slack: dict[float, float]
    # An end that the transform cannot tell from its ties, which the spans take in.
    unresolved_end: float | None

    @classmethod
    def of(cls, wanted: Range, transform: Transform) -> "Window":
        ends, unresolved, margin = [wanted.low, wanted.high], None, wanted.margin
        for index, outward in ((1, 1), (0, -1)):
            end = ends[index]
            error = transform.error_bound(end) if 0 < end < math.inf else 0.0
            if error > 2 * end * margin:
                unresolved, tie = end, max(end + outward * margin, 0.0)
                ends[index] = math.sqrt(max(tie * tie + outward * error, 0))
        spans = transform.spans(*ends)
        finite = [end for span in spans for end in span if math.isfinite(end)]
        return cls(
            spans, {end: transform.slack(end, margin) for end in finite}, unresolved
        )

    def holds(self, eigenvalue: float) -> bool:
        return lies_in(self.spans, eigenvalue)

    def allows_deflating(self, eigenvalue: float, residual: float, among: int) -> bool:
        """Tell whether a search may deflate a Ritz pair, as one among so many.

        That moves an eigenvalue at x by at most ``residual**2 / abs(eigenvalue - x)``,
        so half the digits are enough.
        """
        return not self.holds(eigenvalue) and all(
            among * residual**2 < slack * abs(eigenvalue - end)
            for end, slack in self.slack.items()
        )
