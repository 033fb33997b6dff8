"""What is asked and what is found.

These records never change. But a tolerance is a share of the norm, whose estimate grows
as the operator observes larger values.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property, lru_cache
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from .linalg.arrays import EPS, SINGLE_EPS, Array, Kernel, joined
from .linalg.memory import require_memory
from .operators.operator import Operator

Completeness: TypeAlias = Literal["counted", "probable", "unchecked"]
DAVIDSON_NAMES = ("hjdsvd", "rhjdsvd", "davidson")

# What rtol=0 asks for, relative to the norm. It is half of the promised 1e-13,
# which leaves room for the rounding in the caller's own check.
DOUBLE_FLOOR = 5e-14
SINGLE_FLOOR = 4 * SINGLE_EPS
# Eigenvalues computed from products or solves are uncertain by this many roundings.
ROUNDINGS = 32
# Values this close are ties, as a power of the products' noise times the norm:
# 3e-13 in double precision. Small values must also agree to TIE_SHARE.
TIE_POWER = 0.8
TIE_SHARE = 1e-3

# An answer, and the working copy that locking makes of it.
ANSWER_COPIES = 2


class Ranking(NamedTuple):
    """What a selection makes of some values."""

    chosen: Array
    is_filled: bool
    radius: float


@dataclass(frozen=True)
class Selection:
    """The ``count`` values nearest ``target`` that lie within ``radius`` of it.

    The largest values have the target infinity, and the distance ``-value``. They
    also end below ``cutoff`` times the first, or once their squares sum to ``energy``.
    Values below ``above`` are passed over, however near they are.
    """

    target: float
    count: int
    radius: float = math.inf
    cutoff: float = 0.0
    energy: float = math.inf
    above: float = 0.0

    @classmethod
    def interval(cls, low: float, high: float, count: int) -> "Selection":
        if math.isinf(high):
            return cls(math.inf, count, -low)
        if low <= 0:
            return cls(0.0, count, high)
        return cls((low + high) / 2, count, (high - low) / 2)

    @cached_property
    def wants_largest(self) -> bool:
        return math.isinf(self.target)

    @property
    def is_interior(self) -> bool:
        return 0 < self.target < math.inf

    @property
    def is_interval(self) -> bool:
        return math.isfinite(self.radius)

    @cached_property
    def has_fixed_count(self) -> bool:
        return not (self.is_interval or self.cutoff or math.isfinite(self.energy))

    def distance(self, values: Array) -> Array:
        if self.wants_largest:
            return -values
        distances: Array = np.abs(values - self.target)
        if self.above:
            return np.where(values < self.above, math.inf, distances)
        return distances

    def ends(self, radius: float) -> tuple[float, float]:
        """Return the least and the greatest value at most this far away."""
        if self.wants_largest:
            return -radius, math.inf
        return max(self.target - radius, self.above or -math.inf), self.target + radius

    def order(self, values: Array) -> Array:
        """Return the indices of all the values, nearest first."""
        # Distances from a far target would round to the same number.
        is_beyond = self.target == math.inf or (
            self.target and self.target >= max(values.tolist(), default=0)
        )
        keys = -values if is_beyond else self.distance(values)
        return keys.argsort(kind="stable")

    def choose(self, values: Array) -> Array:
        """Return the indices of the wanted values, nearest first."""
        return self._ranking(values).chosen

    def missing(self, values: Array) -> int:
        """Return how many places these values leave empty."""
        return self.count - len(self.choose(values))

    def is_filled(self, values: Array) -> bool:
        """Tell whether a further value could enter only by displacing one of these."""
        return self._ranking(values).is_filled

    def settled_radius(self, values: Array) -> float:
        """Return the distance beyond which no value can join or displace these."""
        return self._ranking(values).radius

    def _ranking(self, values: Array) -> Ranking:
        # A driver asks a dozen times about the same values, so the latest are kept.
        key, latest = (values.dtype.char, values.tobytes()), self._latest
        if key not in latest:
            latest.clear()
            latest[key] = self._rank(values)
        return latest[key]

    @cached_property
    def _latest(self) -> dict[tuple[str, bytes], Ranking]:
        return {}

    def _rank(self, values: Array) -> Ranking:
        if not len(values) and self.count:
            return Ranking(np.empty(0, int), False, self.radius)
        order = self.order(values)[: self.count]
        is_filled = False
        if not self.has_fixed_count:
            order = order[self.distance(values[order]) <= self._bound(values)]
            sums = np.cumsum(values[order] ** 2)
            order = order[: np.searchsorted(sums, self.energy) + 1]
            is_filled = bool(sums.max(initial=0) >= self.energy)
        elif self.above:
            order = order[values[order] >= self.above]
        order.flags.writeable = False
        if is_filled or len(order) == self.count:
            distances = self.distance(values[order]).tolist()
            return Ranking(order, True, max(distances, default=-math.inf))
        return Ranking(order, False, self._bound(values))

    def _bound(self, values: Array) -> float:
        if self.cutoff and values.size:
            return min(self.radius, -self.cutoff * float(values.max()))
        return self.radius


@dataclass(frozen=True)
class Tolerance:
    """The residual norm at which a triplet has converged.

    It is ``of_norm * norm(A)``, or if that is zero the best that the precision
    allows; or ``of_value * s`` where that is larger.
    """

    of_norm: float = 0.0
    of_value: float = 0.0
    precision: float = DOUBLE_FLOOR
    # The paper measures against the 1-norm, and stops right at the limit.
    published_norm: float | None = None


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The caller's choices of method, named as in ``partial_svd``."""

    solver: str = "auto"
    inner_tol: float | None = None
    factorize: bool | Callable[[Any], Any] | None = None
    # Products with the inverse of a square matrix, and with that of its adjoint.
    inverse: tuple[Kernel, Kernel] | None = None
    preconditioner: Kernel | None = None
    # Whether that is some matrix times its adjoint, so that it cannot be indefinite.
    is_definite: bool = False
    basis_size: int | None = None
    max_products: int | None = None
    check: bool = True
    reference: bool = False
    # The solver of the start's result or of the last slice, and the best start vector.
    earlier_solver: str | None = None
    best_start: int | None = None

    @property
    def selects_minres(self) -> bool:
        return self.inner_tol is not None or self.preconditioner is not None

    @property
    def selects_davidson(self) -> bool:
        named = self.solver in DAVIDSON_NAMES
        return (
            named or (self.solver == "auto" and self.selects_minres) or self.reference
        )

    @property
    def demands_factor(self) -> bool:
        return bool(self.factorize or self.inverse) or self.solver == "shift-invert"

    @property
    def demands_factorizing(self) -> bool:
        """Whether factors must be made; a caller's inverse stands in for them."""
        return self.demands_factor and self.inverse is None


@dataclass(frozen=True)
class Triplets:
    """Orthonormal columns u and v, values s, and residual norms."""

    u: Array
    s: Array
    v: Array
    residuals: Array

    @staticmethod
    def none(operator: Operator) -> "Triplets":
        return _no_triplets(operator.rows, operator.columns, operator.dtype)

    def __len__(self) -> int:
        return len(self.s)

    def __getitem__(self, chosen: Array | slice | list[int]) -> "Triplets":
        indices = np.arange(len(self.s))[chosen].tolist()
        if indices and indices == [*range(indices[0], indices[-1] + 1)]:
            # A view, since a copy of the vectors would double the memory.
            chosen = slice(indices[0], indices[-1] + 1)
        u, v = self.u[:, chosen], self.v[:, chosen]
        return Triplets(u, self.s[chosen], v, self.residuals[chosen])

    def __add__(self, other: "Triplets") -> "Triplets":
        if not (self and other):
            return self or other
        return Triplets(
            joined(self.u, other.u),
            np.concatenate([self.s, other.s]),
            joined(self.v, other.v),
            np.concatenate([self.residuals, other.residuals]),
        )


@lru_cache
def _no_triplets(rows: int, columns: int, dtype: np.dtype[Any]) -> Triplets:
    u, v = np.empty((rows, 0), dtype), np.empty((columns, 0), dtype)
    return Triplets(u, np.empty(0), v, np.empty(0))


@dataclass(frozen=True)
class Locked:
    """The orthonormal bases that a solver deflates, and the values it competes with."""

    left: tuple[Array, ...]
    right: tuple[Array, ...]
    values: Array

    @cached_property
    def remaining(self) -> int:
        """The dimension of what is not deflated."""
        return len(self.right[0]) - sum([basis.shape[1] for basis in self.right])


@dataclass(frozen=True, kw_only=True)
class Problem:
    """One request to the engine, in the units of its scaled operator."""

    operator: Operator
    selection: Selection
    tolerance: Tolerance
    settings: Settings
    # Triplets that are not wanted again, and right vectors to start from.
    known: Triplets
    start: Array | None = None
    # How many triplets a selection without a fixed count is thought to hold.
    expected_count: float = math.inf

    @property
    def likely_count(self) -> float:
        return min(self.selection.count, self.expected_count)

    @property
    def likely_share(self) -> float:
        return self.likely_count / self.operator.columns

    @property
    def floor(self) -> float:
        """The best residual that can be relied on, as a share of the norm."""
        operator = self.operator
        return max(self.tolerance.precision, operator.backend.headroom * operator.noise)

    def limit(self, value: float = 0.0) -> float:
        tolerance = self.tolerance
        norm = tolerance.published_norm or self.operator.norm
        return max((tolerance.of_norm or self.floor) * norm, tolerance.of_value * value)

    def limits(self, values: Array) -> Array:
        return np.maximum(self.limit(), self.tolerance.of_value * values)

    def aim(self, value: float = 0.0) -> float:
        """Return what a solver should reach: within the limit, yet above rounding."""
        rounding = max(8 * EPS, 2 * self.operator.noise) * self.operator.norm
        share = 1 if self.tolerance.published_norm else 2
        return max(self.limit(value) / share, rounding)

    def tie_margin(self, value: float) -> float:
        """Return how much nearer than this value another must be to displace it."""
        resolution = self.operator.noise**TIE_POWER * self.operator.norm
        return max(self.limit(value), min(resolution, TIE_SHARE * value))

    def with_count(self, count: int) -> "Problem":
        return replace(self, selection=replace(self.selection, count=count))

    @property
    def square_error(self) -> float:
        """The uncertainty of an eigenvalue of the normal equations."""
        return ROUNDINGS * self.operator.square_rounding

    def locked(self, found: Triplets | None = None) -> Locked:
        """Return what a solver must deflate: the known triplets, and any found ones."""
        known = self.known or Triplets.none(self.operator)
        found = found or Triplets.none(self.operator)
        return Locked((known.u, found.u), (known.v, found.v), found.s)

    def places_for(self, values: Array, value: float, most: int) -> int:
        """Return how many of so many copies of a value would join these values."""
        selection = self.selection
        distance = float(selection.distance(np.array(value)))
        if (
            distance > selection.settled_radius(values)
            and not selection.has_fixed_count
        ):
            return 0
        ahead = selection.distance(values) <= distance + self.tie_margin(value)
        copies = np.full(min(most, selection.count), value)
        places = len(selection.choose(np.r_[values, copies]))
        return min(places - int(ahead.sum()), most)

    def require_room(self, count: float) -> None:
        """Refuse an answer of at least so many triplets, if it cannot fit."""
        require_memory(
            count * self.triplet_bytes,
            f"The {count:,.0f} or more triplets of this request",
            "Ask for fewer at a time.",
        )

    @property
    def triplet_bytes(self) -> int:
        operator = self.operator
        return (
            ANSWER_COPIES * (operator.rows + operator.columns) * operator.dtype.itemsize
        )


class Ending(Enum):
    """Why a call has ended."""

    CONVERGED = auto()
    BUDGET_SPENT = auto()
    OUT_OF_TIME = auto()
    STOPPED_BY_CALLBACK = auto()
    STAGNATED = auto()


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """How a run ended. Unless it converged, the triplets are its best estimates."""

    ending: Ending
    triplets: Triplets
    solver: str
    completeness: Completeness = "unchecked"
    # The values between which the answer is whole.
    ends: tuple[float, float] = -math.inf, math.inf
    # What the arithmetic that was used allows, as in `Tolerance`.
    precision: float = 0.0
    # Whether only the check was left to do, and whether a factorisation was tried.
    was_checking: bool = False
    was_factorized: bool = False

    @classmethod
    def nothing(cls, operator: Operator, ending: Ending) -> "Outcome":
        return cls(ending=ending, triplets=Triplets.none(operator), solver="lanczos")

    def only(self, chosen: Array) -> "Outcome":
        return replace(self, triplets=self.triplets[chosen])
