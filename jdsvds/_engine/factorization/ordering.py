"""Fill-reducing orders from the core: minimum degree, and then nested dissection."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from ..._core import compiled
from ..linalg.arrays import Array
from ..linalg.interrupts import check_deadline
from ..operators.compressed import index_arrays
from ..resources import Resources
from .fill import HUB_RATIO, Fill, Pivoting, stars, swappable_rows
from .layout import Layout

# The seconds that factors with some fill will take, with their solves.
Price: TypeAlias = Callable[[Fill], float]

# Minimum degree returns to Python after reading so many entries of its lists.
SLICE_VISITS = 1 << 22
# A node with this many times the root of their number as neighbours is always dense
# (Amestoy, Davis and Duff, ACM Trans. Math. Softw. 30, 2004).
DENSE_ROOTS = 10
# Dissection makes the factors of a 3-D problem at most about this many times cheaper,
# and is tried if they cost this many times what it does. A plane mesh's seldom do.
DISSECTION_GAIN = 4
DISSECTION_RATIO = 5
# It makes so many rounds of cuts, which leave to minimum degree parts of so many nodes.
CUTS = 7
SMALLEST_PART = 200


class Ordering:
    """The search for an order, which goes on whenever more may be spent on it."""

    def __init__(self, pattern: Any, resources: Resources, pivoting: Pivoting) -> None:
        self._pattern, self._size = pattern, pattern.shape[0]
        self._costs, self._pool = resources.costs, resources.pool
        self._swaps_rows = pivoting == "rows"
        self._best: Fill | None = None
        self._is_final = False

    def fill(self, budget: float, patience: float, price: Price) -> Fill:
        """Return the best that ``budget`` seconds find, for a price within patience."""
        costs = self._costs
        if self._best is None:
            left = budget - costs.analysis(self._size, self._pattern.nnz)
            if left < 0:
                return Fill(None, 0, 0, is_complete=False)
            reach = self._reach(budget, patience)
            least = self._advance(self._run, left, lambda x: price(x) > reach)
            if not self._run.has_ended:
                return least
            self._best = self._counted(self._run.order())
            del self._run
        if not self._is_final:
            if (seconds := price(self._best)) >= DISSECTION_RATIO * self._dissecting:
                if self._dissecting > budget or seconds > self._reach(budget, patience):
                    return self._best
                self._best = self._dissected(self._best)
            self._is_final = True
            for name in ("_reduced", "_graph", "_rows"):
                vars(self).pop(name, None)
        return self._best

    @property
    def _dissecting(self) -> float:
        if self._swaps_rows:
            return math.inf
        return float(self._costs.dissection_entry * (self._reduced.edges + self._size))

    def _reach(self, budget: float, patience: float) -> float:
        """Return the price above which minimum degree shows all to be in vain."""
        return patience * (DISSECTION_GAIN if self._dissecting <= budget else 1)

    def _advance(
        self,
        run: "compiled.MinimumDegree",
        seconds: float,
        is_hopeless: Callable[[Fill], bool],
    ) -> Fill:
        """Go on while there is time and hope, and return a bound from below."""
        most = seconds / self._costs.ordering_visit
        while True:
            least = Fill(None, run.least_entries, run.least_work, is_complete=False)
            if run.has_ended or run.visits >= most or is_hopeless(least):
                return least
            check_deadline()
            run.advance(math.ceil(min(run.visits + SLICE_VISITS, most)))

    def _dissected(self, best: Fill) -> Fill:
        """Return the better of an order and one by nested dissection."""
        dissection = compiled.Dissection(self._reduced)
        # The first separator will be a full block, so it soon shows an expander.
        if dissection.cut(self._pool.team, SMALLEST_PART) ** 3 / 3 > best.work / 2:
            return best
        for _ in range(CUTS - 1):
            check_deadline()
            dissection.cut(self._pool.team, SMALLEST_PART)
        run = compiled.MinimumDegree(self._reduced, dissection.stages())
        self._advance(run, math.inf, lambda least: least.work > best.work)
        if not run.has_ended:
            return best
        return min(best, self._counted(run.order()), key=lambda fill: fill.work)

    def _counted(self, order: Array) -> Fill:
        graph = self._graph
        if self._swaps_rows:
            graph = compiled.Graph(*index_arrays(stars(self._rows, order)))
        tree = compiled.EliminationTree(graph, order)
        return Fill(tree.order, tree.entries, tree.work, Layout(tree, self._pool))

    @cached_property
    def _run(self) -> "compiled.MinimumDegree":
        reduced = self._reduced
        return compiled.MinimumDegree(reduced, np.zeros(reduced.variables, np.int32))

    @cached_property
    def _reduced(self) -> "compiled.ReducedGraph":
        if self._swaps_rows:
            degrees = np.bincount(self._rows.indices, minlength=self._size)
        else:
            degrees = np.diff(self._pattern.indptr)
        return compiled.ReducedGraph(self._graph, self._size, dense_degree(degrees))

    @cached_property
    def _graph(self) -> "compiled.Graph":
        if not self._swaps_rows:
            return compiled.Graph(*index_arrays(self._pattern))
        # Each row is a further node, which stands for the clique of its columns.
        starts, indices = index_arrays(self._rows)
        return compiled.Graph(np.pad(starts, (self._size, 0)), indices)

    @cached_property
    def _rows(self) -> Any:
        return swappable_rows(self._pattern)


def dense_degree(degrees: Array) -> int:
    """Return the most neighbours that a node may have, and not be put last unordered.

    Hubs slow minimum degree, and a full block of a few is no larger than the matrix.
    """
    entries, size = int(degrees.sum()), len(degrees)
    most = HUB_RATIO * entries / size
    if degrees.max() > most:
        others = max(size - math.isqrt(entries) - 1, 0)
        most = max(most, np.partition(degrees, others)[others])
    return int(min(most, DENSE_ROOTS * math.sqrt(size)))
