"""What comes of running a method: a status, and what the next decision needs."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from .events import Event, Steps
from .factorization.shifted import ShiftedSolver
from .linalg.arrays import Array
from .problem import Completeness, Selection


class Status(Enum):
    # The method could not be set up: its factors cannot be had, say.
    UNAVAILABLE = auto()
    # The norm is estimated, and the caller's start vectors are taken in.
    STARTED = auto()

    # These two come from a Krylov run that has only paused, and can be resumed.
    # It offers its `trend`.
    UNFINISHED = auto()
    # It offers its first `vectors`, since they may stand for whole clusters.
    PARTLY_CONVERGED = auto()

    # The solver has converged its `vectors`.
    CONVERGED = auto()
    # The solver stopped making progress on a `value`.
    STAGNATED = auto()

    # Locking turns those into one of these three, if it finds cause.
    # A `value` misses the tolerance when it is measured, and refinement fails.
    INACCURATE = auto()
    # The vectors were all locked already.
    NOTHING_NEW = auto()
    # The check met only a tie of the last `value`, which rounding hid from it.
    TIED = auto()

    # The check has shown that a value is missing, but has no run to converge it.
    MISSED = auto()
    # The check cannot search from where the shift has moved.
    SHIFT_TOO_FAR = auto()
    # No value is missing.
    COMPLETE = auto()


class Vectors(NamedTuple):
    """Converged vectors, and what refining them needs. Locking may overwrite them."""

    right: Array
    left: Array | None = None
    # A times the right vectors, where the solver has that already.
    images: Array | None = None
    # Factors of the solver's own, or else the steps that a correction may need.
    factors: ShiftedSolver | None = None
    steps: int | None = None
    # A solver for the normal equations, less the square of a value for each column.
    solve: Callable[[Array, Array], Array] | None = None
    # Any vector with a smaller value than this may be a mixture of several.
    resolution: float = 0.0
    # Whether other values lie too near these for squaring to tell them apart.
    has_neighbours: bool = False


class Copies(NamedTuple):
    """A value that seems to be repeated so often, after so many Lanczos steps."""

    value: float
    expected: float
    steps: int | None


class Mixture(NamedTuple):
    """Values that rounding has kept so many Lanczos steps from telling apart."""

    value: float
    steps: int | None


class Unconverged(NamedTuple):
    """The nearest wanted Ritz pair that has not converged."""

    value: float
    # A point on the target's side of that value, as far as the residual allows.
    point: float
    relative_residual: float


@dataclass(kw_only=True)
class Trend:
    """How a Krylov run is going, for weighing it against other methods."""

    steps: int
    seconds: float
    # The further steps that the present rate of convergence would take.
    remaining: float = math.inf
    # The share of the spectrum that one Ritz value at the target stood for, after so
    # many steps; and the same for the furthest of the wanted Ritz values, now.
    density: Callable[[int], float] = lambda _: 0.0
    density_beside: Callable[[], float] = lambda: 0.0
    # The pair that holds up a run for the largest eigenvalues, whether another has
    # converged since the last trend, and how to get those that have.
    unconverged: Unconverged | None = None
    has_advanced: bool = False
    converged: Callable[[], Steps[Vectors]] | None = None


@dataclass
class Attempt(Event):
    """A method returns one when it ends, and yields one when it pauses."""

    status: Status
    vectors: Vectors | None = None
    # The value that gave trouble.
    value: float = math.nan
    trend: Trend | None = None
    clusters: tuple[Copies | Mixture, ...] = ()
    # Unconverged right vectors, for the next solver to start from.
    start: Array | None = None
    # The part of an interval that the solver has settled for.
    selection: Selection | None = None
    # Why a complete answer is so.
    evidence: Completeness = "counted"
