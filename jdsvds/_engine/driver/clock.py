"""The time that a call has taken, and should still take. No choice depends on it."""

import math
import time


class Clock:
    def __init__(self, limit: float | None = None) -> None:
        self._began, self.limit = time.monotonic(), limit or math.inf
        self.deadline = self._began + self.limit
        # The products at which the running method should end, if it can tell.
        self.expected = 0.0
        # The time and the products when it first could.
        self._since = self._began, 0

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._began

    def expect(self, products: int, more: float) -> None:
        """Take a forecast after so many products. Zero withdraws the last."""
        if not self.expected:
            self._since = time.monotonic(), products
        self.expected = more and products + more

    def remaining(self, products: int) -> float | None:
        """Return the seconds left at the pace so far, while a forecast holds."""
        since, before = self._since
        if not before < products < self.expected:
            return None
        pace = (time.monotonic() - since) / (products - before)
        return pace * (self.expected - products)
