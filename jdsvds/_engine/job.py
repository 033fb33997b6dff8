"""Everything that one call knows: its request, its findings and its work so far."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np

from .arrays import Array, orthonormal_columns
from .factor import Factor, Factorizer
from .goal import Goal, Tolerance
from .operator import Operator
from .products import Kernel
from .signals import Halt
from .tridiagonal import RitzPair, Tridiagonal
from .triplets import Triplets, from_right_vectors

Completeness: TypeAlias = Literal["counted", "probable", "unchecked"]

# A vector with less than this share outside the known ones is a duplicate.
LEAST_NOVELTY = 1e-3


@dataclass(frozen=True, kw_only=True)
class Step:
    """One entry of a run's history."""

    products: int
    value: float
    residual: float
    converged: int


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The caller's choices of method, named as in ``partial_svd``."""

    solver: str = "auto"
    inner_tol: float | None = None
    factorize: bool | None = None
    # The solver of the result that the start vectors come from.
    earlier_solver: str | None = None
    preconditioner: Kernel | None = None
    basis_size: int | None = None
    check: bool = True
    reference: bool = False
    callbacks: Sequence[Callable[[Step], object]] = ()

    @property
    def selects_minres(self) -> bool:
        return self.inner_tol is not None or self.preconditioner is not None

    @property
    def demands_lu(self) -> bool:
        return bool(self.factorize) or self.solver == "shift-invert"


@dataclass(frozen=True)
class Spares:
    """Half-converged Ritz pairs just beyond the wanted ones, which speed the check."""

    pairs: list[RitzPair]
    vectors: Array
    # A search that takes more steps than this has probably met a missed value.
    steps: int


@dataclass
class Job:
    """The state that the solvers, the finishing step and the check share."""

    operator: Operator
    goal: Goal
    tolerance: Tolerance
    settings: Settings
    seed: Callable[[], np.random.Generator]
    # Triplets that are not wanted again, and those of this call.
    known: Triplets
    found: Triplets
    # Right vectors to start from; the first solver to run takes them.
    start: Array | None = None

    # How many triplets a slice of an interval is thought to hold, and how many
    # the earlier slices gave.
    expected_count: float = math.inf
    already_found: int = 0

    solver: str = "auto"
    completeness: Completeness = "unchecked"
    checking: bool = False
    factor: Factor | None = None
    spares: Spares | None = None
    survey: Tridiagonal | None = None
    searches: int = 0
    tie_rounds: int = 0
    outer_iterations: int = 0
    inner_iterations: int = 0
    history: list[Step] = field(default_factory=list)

    @cached_property
    def rng(self) -> np.random.Generator:
        # Seeding costs as much as a small dense solve, which needs no generator.
        return self.seed()

    @cached_property
    def factorizer(self) -> Factorizer | None:
        """The source of factorisations, unless they are impossible or forbidden."""
        forbidden = (
            self.settings.factorize is False or self.settings.solver == "lanczos"
        )
        if forbidden or self.operator.backend.matrix is None:
            return None
        return Factorizer(self.operator)

    @property
    def left_locked(self) -> tuple[Array, Array]:
        return self.known.u, self.found.u

    @property
    def right_locked(self) -> tuple[Array, Array]:
        return self.known.v, self.found.v

    @property
    def room(self) -> int:
        """The number of triplets that are neither known nor found."""
        return self.operator.columns - len(self.known) - len(self.found)

    @property
    def missing(self) -> int:
        return min(self.goal.count - len(self.goal.choose(self.found.s)), self.room)

    @property
    def likely_count(self) -> float:
        return min(self.goal.count, self.expected_count)

    @property
    def finite_target(self) -> float:
        """The target, or for the largest values a point just above them."""
        if not self.goal.wants_largest:
            return self.goal.target
        return min(self.operator.norm_above, self.operator.backend.norm_bound)

    def begin(self, goal: Goal) -> None:
        """Turn to another goal, keeping what is known of the matrix."""
        self.goal, self.found = goal, Triplets.none(self.operator)
        self.completeness, self.checking = "unchecked", False
        self.factor = self.spares = None
        self.tie_rounds = 0

    def take_start(self) -> Array | None:
        start, self.start = self.start, None
        return start

    def triplets_from(self, vectors: Array, most: int | None = None) -> Triplets:
        """Return the best triplets that these right vectors add to the locked ones."""
        v = orthonormal_columns(vectors, self.right_locked, LEAST_NOVELTY)[:, :most]
        return from_right_vectors(self.operator, v, self.left_locked, self.rng)

    def ensure_factor(self) -> Factor:
        """Return the factorisation at the target, making it on first use."""
        assert self.factorizer is not None
        if self.factor is None:
            target = self.finite_target
            self.factor = self.factorizer.near(target, self.tolerance.aim(target))
        return self.factor

    def record(self, value: float, residual: float, pending: int = 0) -> None:
        """Add to the history; ``pending`` triplets are converged but not locked."""
        converged = min(len(self.goal.choose(self.found.s)) + pending, self.goal.count)
        step = Step(
            products=self.operator.products,
            value=float(value) / self.operator.scale,
            residual=float(residual) / self.operator.scale,
            converged=self.already_found + converged,
        )
        self.history.append(step)
        try:
            for callback in self.settings.callbacks:
                callback(step)
        except StopIteration:
            raise Halt(
                "the callback stopped the run. To go on, "
                "call partial_svd(..., start=error.estimate)"
            ) from None

    def settled_reach(self, values: Array) -> float:
        """Return the distance beyond which no value can displace one of these."""
        chosen = self.goal.choose(values)
        if len(chosen) < self.goal.count:
            return self.goal.reach
        return float(self.goal.distance(values[chosen]).max(initial=-math.inf))
