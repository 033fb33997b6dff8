"""What a running method tells whoever drives it.

Every long computation is a generator that yields a `State` before each step. To stop
one, or to change methods, its driver simply does not resume it.
"""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias, TypeVar

from .linalg.arrays import Array
from .linalg.tridiagonal import Tridiagonal
from .problem import Outcome, Status

Result = TypeVar("Result")
Phase: TypeAlias = Literal["factorising", "solving", "checking"]


@dataclass(frozen=True, kw_only=True)
class Step:
    """One entry of a run's history."""

    products: int
    value: float
    residual: float
    converged: int
    solves: int = 0
    phase: Phase = "solving"


class Progress(NamedTuple):
    """The value being worked on, its residual, and how many have converged."""

    value: float
    residual: float
    converged: int = 0
    phase: Phase = "solving"


@dataclass(frozen=True)
class Guards:
    """Half-converged Ritz pairs just beyond the wanted ones, which speed the check."""

    eigenvalues: Array
    residuals: Array
    vectors: Array
    # A search that takes more steps than this has probably met a missed value.
    steps: int


@dataclass(frozen=True, kw_only=True)
class Tear:
    """What the check needs to set aside the whole basis of an orthogonal run."""

    tridiagonal: Tridiagonal
    rounding: float
    # The Ritz pairs that were taken from it, nearest first.
    eigenvalues: list[float]
    residuals: list[float]
    # Its last vector and the next, and random vectors less their parts in the basis.
    joint: Array
    starts: Array

    @property
    def steps(self) -> int:
        return self.tridiagonal.size


@dataclass(frozen=True)
class Continuation:
    """An orthogonal run from a random start, which the check may take further."""

    tridiagonal: Tridiagonal
    advance: Callable[[int, float], tuple[list[float], list[float]]]


# What a solver leaves to shorten the check's search.
Aid: TypeAlias = Guards | Tear | Continuation


@dataclass(frozen=True, kw_only=True)
class Vectors:
    """What a solver has converged. Whoever receives the arrays may overwrite them."""

    right: Array
    left: Array | None = None
    # A times the right vectors, where the solver has that already.
    images: Array | None = None
    aid: Aid | None = None
    # Values that seem to have many copies, each with an estimate of their number.
    repeated: tuple[tuple[float, float], ...] = ()
    # The length of the iteration, which shows how long a correction may take.
    steps: int | None = None
    # Any vector with a smaller value than this may be a mixture of several.
    resolution: float = 0.0
    # Whether other values lie too near these for squaring to tell them apart.
    has_neighbours: bool = False
    # Whether these come from the whole spectrum, so that none can be missing.
    is_complete: bool = False
    # Whether those that fall short are a start for another solver, not to be refined.
    is_draft: bool = False
    # The value on which the solver stopped making progress.
    stagnated_at: float | None = None

    def aid_after(self, locked: int) -> Aid | None:
        """Return what the check may still use, once so many of these are locked."""
        # Close values can give one vector twice, and a tear would hide the other.
        is_unsafe = isinstance(self.aid, Tear) and locked != self.right.shape[1]
        return None if is_unsafe else self.aid


@dataclass(frozen=True, kw_only=True)
class Prospect:
    """How a Krylov run is going, for weighing it against other methods."""

    steps: int
    seconds: float
    # The share of the spectrum that one Ritz value at the target stood for, after so
    # many steps.
    crowding: Callable[[int], float] = lambda _: 0.0
    # The same for the furthest of the Ritz values that stand for the wanted ones.
    crowding_beside: Callable[[], float] = lambda: 0.0
    # The further steps that the present rate of convergence would take.
    remaining: float = math.inf
    # The nearest wanted value that has not converged, a point on the target's side
    # of it that its residual allows, and that residual relative to its Ritz value.
    frontier: tuple[float, float, float] | None = None
    # Whether a value has converged since the run's last prospect.
    has_advanced: bool = False
    harvest: Callable[[], "Steps[Vectors]"] | None = None


class State(NamedTuple):
    """The products that the next step takes, and whatever is new since the last."""

    products: int = 0
    progress: Progress | None = None
    prospect: Prospect | None = None
    # Vectors that should be examined before the solver goes on.
    found: Vectors | None = None
    # How to get the best right vectors so far, and the outcome of an unfinished run.
    estimates: Callable[[], Array | None] | None = None
    salvage: Callable[[Status], Outcome] | None = None
    # Products to leave unspent from now on, for measuring what has been found.
    reserve: int | None = None
    # The end of a run that cannot go on.
    failure: Status | None = None
    outer_iterations: int = 0
    inner_iterations: int = 0


GRAM_STEP = State(products=2)

Steps: TypeAlias = Generator[State, None, Result]


def aside(steps: Steps[Result]) -> Steps[Result]:
    """Take steps whose triplets are no part of the answer, even if the run stops."""
    while True:
        try:
            state = next(steps)
        except StopIteration as end:
            return end.value  # type: ignore[no-any-return]
        progress = state.progress and state.progress._replace(converged=0)
        yield state._replace(salvage=None, progress=progress)
