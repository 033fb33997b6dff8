"""SuperLU, called only after its memory and its work have been bounded.

It cannot be interrupted, so there is no finding out by trying.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from . import fill
from .arrays import EPS, Array, length

NODE_SECONDS = 9e-7
PATTERN_ENTRY_SECONDS = 6e-8
FILL_SECONDS = 5e-8
OPERATION_SECONDS = 3e-10
SOLVE_NODE_SECONDS = 4e-8
SOLVE_FILL_SECONDS = 2e-9
# Minimum degree takes up to this long per entry of the envelope on a social graph,
# and a thousand times less on a tree. Where that matters it is first tried on
# growing subgraphs, of which the first has this many nodes.
ORDERING_SECONDS = 1.5e-7
PILOT_NODES = 1000
RISK_RATIO = 8
RISK_SECONDS = 3.0
# Up to this size even a full factor is within the budget, so SuperLU may choose
# the order itself, provided that the envelope promises a short run.
SMALL_NODES = 6000
SHORT_WORK = 3e9
# Minimum degree typically beats the envelope by these factors.
TYPICAL_FILL_GAIN = 4
TYPICAL_WORK_GAIN = 15
# An envelope with no more work than this per entry cannot be bettered by much.
NARROW_WORK = 100
# A pivot may be this share of the largest: that fills less, and refinement pays for it.
PIVOT_THRESHOLD = 0.01


@dataclass(frozen=True)
class Forecast:
    """An order (``None`` leaves it to SuperLU) and what its factors will cost."""

    order: Array | None
    nodes: int
    entries: float
    work: float

    @classmethod
    def of(cls, bound: fill.Fill) -> "Forecast":
        return cls(bound.order, len(bound.order), bound.entries, bound.work)

    @property
    def factor_seconds(self) -> float:
        filling = FILL_SECONDS * self.entries + OPERATION_SECONDS * self.work
        return NODE_SECONDS * self.nodes + filling

    @property
    def solve_seconds(self) -> float:
        return SOLVE_NODE_SECONDS * self.nodes + SOLVE_FILL_SECONDS * self.entries

    def memory(self, dtype: np.dtype[Any]) -> float:
        # L and U, each with indices, and the copy that SciPy makes to show them.
        return 4 * self.entries * (dtype.itemsize + 4)


class Analysis:
    """What is known of the factors of one symmetric pattern, learned in stages."""

    def __init__(self, pattern: Any) -> None:
        self._pattern = pattern
        self._ordered: fill.Fill | None = None
        self._pilot_seconds = [NODE_SECONDS, NODE_SECONDS]

    @cached_property
    def _envelope(self) -> fill.Fill:
        return fill.envelope(self._pattern)

    def forecast(self, patience: float) -> Forecast:
        """Return the best forecast that at most ``patience`` seconds can give."""
        nodes, best = self._pattern.shape[0], self._envelope
        if nodes <= SMALL_NODES and best.work <= SHORT_WORK:
            entries, work = (
                best.entries / TYPICAL_FILL_GAIN,
                best.work / TYPICAL_WORK_GAIN,
            )
            return Forecast(None, nodes, entries, work)
        reading = 4 * (NODE_SECONDS * nodes + PATTERN_ENTRY_SECONDS * self._pattern.nnz)
        worthwhile = best.work > NARROW_WORK * self._pattern.nnz and reading < patience
        if self._ordered is None and worthwhile and self._may_order(patience):
            self._ordered = fill.minimum_degree(self._pattern)
        if self._ordered is not None and self._ordered.work < best.work:
            best = self._ordered
        return Forecast.of(best)

    def _may_order(self, patience: float) -> bool:
        """Tell whether minimum degree, which cannot be interrupted, will end in time.

        It never takes much longer than the factorisation that it prepares, and the
        best connected nodes show early what that will cost.
        """
        # The worst case is rare, so a short one is worth the risk.
        risk = max(patience, min(RISK_RATIO * patience, RISK_SECONDS))
        if ORDERING_SECONDS * self._envelope.entries < risk:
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
            pilot = fill.minimum_degree(self._pattern[nodes][:, nodes])
            self._pilot_seconds.append(Forecast.of(pilot).factor_seconds)


class SparseLU:
    """The factors of a Hermitian CSR matrix; ``LinAlgError`` if it is singular."""

    def __init__(self, matrix: Any, order: Array | None, pivot: bool) -> None:
        self.matrix, self._order = matrix, order
        ordered = matrix if order is None else matrix[order][:, order]
        try:
            # The transpose of CSR is CSC for free, and its transposed solve is the
            # faster of SuperLU's two. Narrow panels suit factors this sparse.
            self._lu = splu(
                fill.narrow_indices(ordered.T),
                permc_spec="MMD_AT_PLUS_A" if order is None else "NATURAL",
                diag_pivot_thresh=PIVOT_THRESHOLD if pivot else 0.0,
                relax=1,
                panel_size=4,
                options={"SymmetricMode": not pivot},
            )
        except RuntimeError as error:
            if "singular" not in str(error):
                raise
            raise np.linalg.LinAlgError(str(error)) from error

    def solve(self, b: Array) -> Array:
        if self._order is None:
            return np.asarray(self._lu.solve(b, "T"))
        x = np.empty_like(b)
        x[self._order] = self._lu.solve(b[self._order], "T")
        return x

    def refined_solve(self, b: Array) -> Array:
        """Solve with a step of refinement, which makes up for not pivoting."""
        x = self.solve(b)
        return np.asarray(x + self.solve(b - self.matrix @ x))

    def backward_error(self, b: Array, x: Array) -> float:
        """Return the norm of the least change to the matrix that makes x exact."""
        if not np.isfinite(x).all():
            return math.inf
        return length(b - self.matrix @ x) / length(x)

    def inertia(self) -> tuple[int, float]:
        """Return the negative eigenvalues of a nearby matrix, and how near it is."""
        if not np.array_equal(self._lu.perm_r, self._lu.perm_c):
            return 0, math.inf
        upper = self._lu.U
        pivots = upper.diagonal().real
        if not pivots.all():
            return 0, math.inf
        parts = np.abs(upper.data), upper.indices, upper.indptr
        upper = sparse.csc_array(parts, upper.shape)
        # Without pivoting L = U^H / pivots, so these are the row sums of |L| |U|.
        sums = upper.T @ (upper @ np.ones(len(pivots)) / np.abs(pivots))
        return int((pivots < 0).sum()), EPS * float(sums.max())
