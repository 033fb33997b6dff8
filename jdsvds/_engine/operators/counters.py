"""What a call has spent on its matrix."""

import math
from dataclasses import dataclass


@dataclass
class Counters:
    """The operators of both precisions share one of these."""

    products: int = 0
    solves: int = 0
    # The count of products that a run of steps must not pass.
    allowance: float = math.inf

    def affordable(self, steps: int, products: int) -> int:
        """Return how many steps of so many products each to take: at least one."""
        return max(int(min(steps, (self.allowance - self.products) / products)), 1)
