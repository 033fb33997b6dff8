"""Symbolic analysis: what a factorisation would cost, learned without making it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..linalg.arrays import Array
from ..linalg.interrupts import interruptibly
from ..resources import CostModel
from . import ordering

# Minimum degree is a thousand times quicker on a tree than at its worst. Where that
# matters it is first tried on growing subgraphs, the first of this many nodes.
PILOT_NODES = 1000
# The worst case is rare, so it may exceed the patience this many times, up to so long.
RISK_RATIO = 8
RISK_SECONDS = 3.0
# Up to this size even a full factor is small, so SuperLU may choose the order itself,
# provided that the envelope promises a short run.
SMALL_NODES = 6000
SHORT_WORK = 3e9
# Its ordering does not set hubs aside, so their squared degrees must sum to little.
SHORT_HUB_WORK = 1e7
# Minimum degree typically beats the envelope by these factors.
TYPICAL_FILL_GAIN = 4
TYPICAL_WORK_GAIN = 15
# An envelope with no more work than this per entry cannot be bettered by much.
NARROW_WORK = 100


@dataclass(frozen=True)
class Forecast:
    """An order (``None`` leaves it to SuperLU) and what its factors will cost."""

    order: Array | None
    factor_seconds: float
    solve_seconds: float
    memory: float


class Analysis:
    """What is known of the factors of one CSR matrix, learned in stages.

    Its pattern is symmetric, unless its LU is to swap rows at will (``pivoting``).
    """

    def __init__(self, pattern: Any, costs: CostModel, pivoting: bool = False) -> None:
        self._pattern, self._costs, self._pivoting = pattern, costs, pivoting
        self._nodes = pattern.shape[0]
        self._ordered: ordering.Fill | None = None
        self._pilot_seconds = [costs.lu_node, costs.lu_node]

    def forecast(self, patience: float) -> Forecast:
        """Return the best forecast that at most ``patience`` seconds can give."""
        costs, best = self._costs, self._envelope
        is_small = self._nodes <= SMALL_NODES and best.work <= SHORT_WORK
        if is_small and (self._pivoting or self._hub_work <= SHORT_HUB_WORK):
            entries = best.entries / TYPICAL_FILL_GAIN
            return self._priced(None, entries, best.work / TYPICAL_WORK_GAIN)
        entries = self._pattern.nnz
        reading = 2 * (costs.lu_node * self._nodes + costs.lu_pattern * entries)
        worthwhile = best.work > NARROW_WORK * entries and (
            is_small or reading < patience
        )
        if self._ordered is None and worthwhile and self._may_order(patience):
            order = ordering.for_pivoting if self._pivoting else ordering.minimum_degree
            self._ordered = self._run(order, self._pattern)
        if self._ordered is not None and self._ordered.work < best.work:
            best = self._ordered
        return self._priced(best.order, best.entries, best.work)

    @cached_property
    def _hub_work(self) -> float:
        degrees = np.diff(self._pattern.indptr)[ordering.hubs(self._pattern)]
        return float(np.square(degrees, dtype=float).sum())

    @cached_property
    def _envelope(self) -> ordering.Fill:
        if not self._pivoting:
            return ordering.envelope(self._pattern)
        # Row swaps at most double the band of U.
        band = ordering.envelope((abs(self._pattern) + abs(self._pattern.T)).tocsr())
        return ordering.Fill(band.order, 2 * band.entries, 4 * band.work)

    def _priced(self, order: Array | None, entries: float, work: float) -> Forecast:
        costs, nodes = self._costs, self._nodes if order is None else len(order)
        dtype = self._pattern.dtype
        weight = 2 if dtype.kind == "c" else 1
        filling = costs.lu_fill * entries + costs.lu_operation * weight * work
        return Forecast(
            order,
            costs.lu_node * nodes + weight * filling,
            costs.solve_node * nodes + weight * costs.solve_fill * entries,
            # L and U, each with indices, and the copy that SciPy makes to show them.
            4 * entries * (dtype.itemsize + 4),
        )

    def _run(
        self, order: Callable[[Any], ordering.Fill], pattern: Any
    ) -> ordering.Fill:
        is_small = pattern.shape[0] <= SMALL_NODES
        return order(pattern) if is_small else interruptibly(order, pattern)

    def _may_order(self, patience: float) -> bool:
        """Tell whether the ordering will end in time.

        It never takes much longer than the factorisation that it prepares, and the
        best connected nodes show early what that will cost.
        """
        risk = max(patience, min(RISK_RATIO * patience, RISK_SECONDS))
        # Its time goes into the largest cliques, which a narrow envelope keeps small.
        envelope = self._envelope
        cliques = (2 * envelope.work / envelope.entries) ** 2
        if self._costs.ordering_entry * min(envelope.entries, cliques) < risk:
            return True
        busiest = np.argsort(-np.diff(self._pattern.indptr), kind="stable")
        while True:
            before, last = self._pilot_seconds[-2:]
            expected = last * min(max(last / before, 2), 8)
            size = PILOT_NODES << (len(self._pilot_seconds) - 2)
            if size >= len(busiest):
                return expected < 2 * patience
            if expected > patience / 8:
                return False
            nodes = np.sort(busiest[:size])
            part = self._pattern[nodes][:, nodes]
            part = (abs(part) + abs(part.T)).tocsr() if self._pivoting else part
            pilot = self._run(ordering.minimum_degree, part)
            priced = self._priced(pilot.order, pilot.entries, pilot.work)
            self._pilot_seconds.append(priced.factor_seconds)
