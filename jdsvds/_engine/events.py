"""What a running computation tells whoever drives it.

Every long computation is a generator of events. To stop one, or to change methods, its
driver simply does not resume it.
"""

from collections.abc import Callable, Generator
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias, TypeVar

from .linalg.arrays import Array
from .problem import Ending, Outcome

Result = TypeVar("Result")
Phase: TypeAlias = Literal["factorising", "solving", "checking"]


class Event:
    pass


Steps: TypeAlias = Generator[Event, None, Result]


@dataclass
class Work(Event):
    """The next step takes so many products, if the budget allows."""

    products: int


@dataclass
class Reserve(Event):
    """So many products must stay unspent, to measure what will have been found."""

    products: int


@dataclass
class Iterations(Event):
    """So many Davidson steps, or MINRES steps, have been taken."""

    outer: int = 0
    inner: int = 0


@dataclass
class Progress(Event):
    """The value being worked on, its residual, and how many have converged."""

    value: float
    residual: float
    converged: int = 0
    phase: Phase = "solving"


@dataclass
class Forecast(Event):
    """The running method expects to take so many more products; zero if unknown."""

    products: float


@dataclass
class Estimates(Event):
    """How to get a solver's best right vectors, should it be stopped."""

    vectors: Callable[[], Array | None]


@dataclass
class BestSoFar(Event):
    """How to get the outcome of a call, should it be stopped."""

    outcome: Callable[[Ending], Outcome]


class Stagnation(Event):
    """No method is left to try. The computation is never resumed."""


GRAM_STEP = Work(2)


@dataclass(frozen=True, kw_only=True)
class Step:
    """One entry of a call's history."""

    products: int
    value: float
    residual: float
    converged: int
    solves: int = 0
    phase: Phase = "solving"


def aside(steps: Steps[Result]) -> Steps[Result]:
    """Take steps whose triplets are no part of the answer, even if the call stops."""
    while True:
        try:
            event = next(steps)
        except StopIteration as end:
            return end.value  # type: ignore[no-any-return]
        if isinstance(event, Progress):
            yield replace(event, converged=0)
        elif not isinstance(event, BestSoFar):
            yield event
