"""Symbolic analysis: what a factorisation would cost, learned without making it."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..linalg.arrays import Array
from ..resources import CostModel
from . import ordering

# Minimum degree is a thousand times quicker on a tree than at its worst. Where that
# matters it is first tried on growing minors, the first of this many nodes.
PILOT_NODES = 500
# The worst case is rare, so it may exceed the patience this many times.
RISK_RATIO = 8
# SciPy keeps the GIL while it orders, so nothing but this bound keeps Ctrl-C prompt.
LONGEST_ORDERING = 3.0
# Up to this size even a full factor is small, so SuperLU may choose the order itself,
# provided that the envelope promises a short run.
SMALL_NODES = 6000
SHORT_WORK = 3e9
# Its ordering does not set hubs aside, so their squared degrees must sum to little.
SHORT_HUB_WORK = 1e7
# Minimum degree typically beats the envelope by these factors.
TYPICAL_FILL_GAIN = 4
TYPICAL_WORK_GAIN = 15
# A bound for any row swaps is typically reached to this share, or less.
SWAPPED_SHARE = 0.5

# An envelope with no more work than this per entry cannot be bettered by much.
NARROW_WORK = 100
# One with this share of a full matrix's work is an expander's, unless a few nodes have
# this many times the usual degree. Those widen it, but a good order puts them last.
FULL_WORK_SHARE = 0.5
EVEN_DEGREES = 5
# LAPACK keeps the GIL too.
LONGEST_DENSE = 1.5
# The solves that one factorisation usually serves.
USUAL_SOLVES = 40
# The calls in a dense solve.
DENSE_SOLVE_CALLS = 5


def entry_bytes(dtype: np.dtype[Any]) -> int:
    """Return what an entry of L or U takes, with its index and SciPy's copy of both."""
    return 2 * (dtype.itemsize + 4)


@dataclass(frozen=True)
class Forecast:
    """An order (``None`` leaves it to SuperLU) and what its factors will cost."""

    order: Array | None
    factor_seconds: float
    solve_seconds: float
    memory: float
    # Whether LAPACK is to make them, as if the matrix were full.
    is_dense: bool = False
    # Whether they stay within it even if a dense row becomes a pivot early.
    is_bound: bool = True

    @property
    def seconds(self) -> float:
        return self.factor_seconds + USUAL_SOLVES * self.solve_seconds


class Analysis:
    """What is known of the factors of one CSR matrix, learned in stages.

    Its pattern is symmetric, unless its LU is to swap rows at will (``pivoting``).
    Only a Hermitian matrix may have a budget, in bytes, for dense factors.
    """

    def __init__(
        self,
        pattern: Any,
        costs: CostModel,
        pivoting: bool = False,
        dense_budget: float = 0,
    ) -> None:
        self._pattern, self._costs, self._pivoting = pattern, costs, pivoting
        self._nodes = pattern.shape[0]
        full = self._priced_as_full()
        fits = full.memory <= dense_budget and full.factor_seconds <= LONGEST_DENSE
        self._dense = full if fits else None
        self._ordered: ordering.Fill | None = None
        # The nodes and the front of each minor, after a guess at half the first.
        self._pilots = [(0, 0), (PILOT_NODES // 2, PILOT_NODES // 2)]

    def forecast(self, patience: float, is_demanded: bool = False) -> Forecast:
        """Return the best forecast that at most ``patience`` seconds can give."""
        if (dense := self._dense) is None:
            return self._sparse(patience, is_demanded)
        if self._fills_up:
            return dense
        # An ordering can save no more than LAPACK would take.
        sparse = self._sparse(min(patience, dense.seconds), is_demanded)
        return min(sparse, dense, key=lambda forecast: forecast.seconds)

    @cached_property
    def _fills_up(self) -> bool:
        """Whether every order would fill so much that LAPACK is the faster."""
        if self._envelope.work < FULL_WORK_SHARE * self._nodes**3 / 3:
            return False
        degrees = np.diff(self._pattern.indptr)
        return bool(degrees.max() <= EVEN_DEGREES * np.median(degrees))

    def _priced_as_full(self) -> Forecast:
        costs, size, dtype = self._costs, float(self._nodes), self._pattern.dtype
        weight = dtype.itemsize / 8
        seconds = weight * size**2 * (costs.ldl_square + weight * costs.ldl_cube * size)
        solve = DENSE_SOLVE_CALLS * costs.call + weight * costs.ldl_solve * size**2
        # The factors, and the sizes of their entries for a count.
        memory = size**2 * (dtype.itemsize + 8)
        return Forecast(None, seconds, solve, memory, is_dense=True)

    def _sparse(self, patience: float, is_demanded: bool) -> Forecast:
        costs, best = self._costs, self._envelope
        # A front that holds most nodes may be an expander's, where no order gains.
        most = SHORT_WORK / (TYPICAL_WORK_GAIN if 2 * best.front > self._nodes else 1)
        is_small = self._nodes <= SMALL_NODES and best.work <= most
        if is_small and (self._pivoting or self._hub_work <= SHORT_HUB_WORK):
            entries = best.entries / TYPICAL_FILL_GAIN
            return self._priced(None, entries, best.work / TYPICAL_WORK_GAIN)
        entries = self._pattern.nnz
        reading = 2 * costs.lu_node * self._nodes + costs.ordering_pattern * entries
        worthwhile = best.work > NARROW_WORK * entries and reading < patience
        risk = patience if is_demanded else min(RISK_RATIO * patience, LONGEST_ORDERING)
        if self._ordered is None and worthwhile and self._may_order(patience, risk):
            order = ordering.for_pivoting if self._pivoting else ordering.minimum_degree
            self._ordered = order(self._pattern)
        if self._ordered is not None and self._ordered.work < best.work:
            best = self._ordered
        return self._priced(best.order, best.entries, best.work)

    @cached_property
    def _has_dense_rows(self) -> bool:
        return bool(ordering.hubs(self._pattern.T.tocsr()).any())

    @cached_property
    def _hub_work(self) -> float:
        degrees = np.diff(self._pattern.indptr)[ordering.hubs(self._pattern)]
        return float(np.square(degrees, dtype=float).sum())

    @cached_property
    def _envelope(self) -> ordering.Fill:
        if not self._pivoting:
            return ordering.envelope(self._pattern)
        order = ordering.envelope(self._symmetric).order
        return ordering.envelope_for_pivoting(self._pattern, order)

    @cached_property
    def _symmetric(self) -> Any:
        pattern = self._pattern
        return (abs(pattern) + abs(pattern.T)).tocsr() if self._pivoting else pattern

    def _priced(self, order: Array | None, entries: float, work: float) -> Forecast:
        costs, nodes = self._costs, self._nodes if order is None else len(order)
        dtype = self._pattern.dtype
        weight = 2 if dtype.kind == "c" else 1
        filling = costs.lu_fill * entries + costs.lu_operation * weight * work
        filling *= SWAPPED_SHARE if self._pivoting and order is not None else 1
        return Forecast(
            order,
            costs.lu_node * nodes + weight * filling,
            costs.solve_node * nodes + weight * costs.solve_fill * entries,
            2 * entries * entry_bytes(dtype),
            is_bound=not (self._pivoting and self._has_dense_rows),
        )

    def _may_order(self, patience: float, risk: float) -> bool:
        """Tell whether the ordering will take at most ``risk`` seconds.

        Its time goes into the front. The envelope bounds that, and so does a minor:
        splitting each of its nodes in two can at most double the front.
        """
        each, envelope = self._costs.ordering_entry, self._envelope
        if each * min(envelope.entries, envelope.front**2) < risk:
            return True
        while True:
            (before, earlier), (size, front) = self._pilots[-2:]
            ratio = self._nodes / size
            if each * (front * ratio) ** 2 < risk:
                return True
            # By so much a minor may grow and still be quick.
            growth = math.sqrt(min(patience, risk) / each) / front
            power = (
                math.log(front / earlier, size / before) if before >= PILOT_NODES else 0
            )
            if growth < 2 or each * (front * ratio**power) ** 2 > risk:
                return False
            # A minor that is nearly a clique is the worst case, and no rare one.
            size = int(
                size * (2 if 2 * front > size else min(growth, max(ratio / 2, 2)))
            )
            seeds = np.random.default_rng(0).permutation(self._nodes)[:size]
            minor = ordering.contracted(self._symmetric, seeds)
            self._pilots.append((size, ordering.minimum_degree(minor).front))
