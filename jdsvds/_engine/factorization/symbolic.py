"""Symbolic analysis: what a factorisation would cost, learned without making it."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._core import INSTRUCTION_SET
from ..linalg.memory import SMALL_REQUEST, available_memory
from ..resources import Resources
from .fill import LONGEST_DEMAND, Fill, Forecast, Pivoting, hubs
from .ordering import Ordering
from .plain_ordering import PlainOrdering

# A bound for any row swaps is typically reached to this share, or less.
SWAPPED_SHARE = 0.5


def entry_bytes(dtype: np.dtype[Any]) -> int:
    """Return what an entry of L or U takes, with its index and SciPy's copy of both."""
    return 2 * (dtype.itemsize + 4)


def is_compiled(pivoting: Pivoting) -> bool:
    """Tell whether the core makes such sparse factors, rather than SuperLU."""
    return pivoting == "none" and INSTRUCTION_SET is not None


def priced(
    fill: Fill,
    nodes: int,
    dtype: np.dtype[Any],
    pivoting: Pivoting,
    resources: Resources,
) -> Forecast:
    costs, weight = resources.costs, 2 if dtype.kind == "c" else 1
    entries, work = weight * fill.entries, weight**2 * fill.work
    if is_compiled(pivoting):
        layout, itemsize = fill.layout, dtype.itemsize
        return Forecast(
            costs.ldl(nodes, entries, work),
            costs.ldl_solve(nodes, entries),
            layout.memory(itemsize) if layout else fill.entries * itemsize,
            fill,
        )
    share = SWAPPED_SHARE if pivoting == "rows" and fill.order is not None else 1
    return Forecast(
        costs.lu(nodes, share * entries, share * work),
        costs.lu_solve(nodes, entries),
        2 * fill.entries * entry_bytes(dtype),
        fill,
    )


class Analysis:
    """What is known of the factors of one CSR pattern, for any values in it.

    It is symmetric, unless its LU is to swap rows at will.
    """

    def __init__(self, pattern: Any, resources: Resources, pivoting: Pivoting) -> None:
        self._pattern, self._resources, self._pivoting = pattern, resources, pivoting
        kind = Ordering if INSTRUCTION_SET else PlainOrdering
        self._ordering = kind(pattern, resources, pivoting)

    def forecast(self, budget: float, patience: float, memory: float) -> Forecast:
        """Return the best forecast that ``budget`` seconds of ordering can give.

        That stops, with infinite seconds, if the factors and their solves would take
        far more than ``patience`` seconds or so much memory.
        """

        def price(fill: Fill) -> float:
            forecast = self._priced(fill)
            # So many times too large counts as so many times too slow.
            excess = forecast.memory / max(memory, 1)
            return max(forecast.seconds, patience * excess if excess > 1 else 0)

        fill = self._ordering.fill(budget, patience, price)
        forecast = replace(self._priced(fill), is_bound=not self._has_dense_pivots)
        if fill.is_complete:
            return forecast
        return replace(forecast, factor_seconds=math.inf)

    def demand(self) -> Forecast:
        """Return a forecast however long it takes, unless the memory is far short."""
        memory = max(available_memory(), SMALL_REQUEST)
        return self.forecast(LONGEST_DEMAND, LONGEST_DEMAND, memory)

    def _priced(self, fill: Fill) -> Forecast:
        pattern = self._pattern
        return priced(
            fill, pattern.shape[0], pattern.dtype, self._pivoting, self._resources
        )

    @cached_property
    def _has_dense_pivots(self) -> bool:
        return self._pivoting == "rows" and bool(hubs(self._pattern.T.tocsr()).any())
