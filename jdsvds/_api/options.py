"""The keyword options that `partial_svd` and the queries share."""

from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import InitVar, dataclass
from typing import Any, TypedDict

import numpy as np

from .._engine.events import Step
from .._engine.policy.methods import NAMED
from .._engine.problem import DAVIDSON_NAMES
from .._result import SVDResult
from . import validate
from .warn import warn

OWN_SOLVERS = ("auto", *NAMED)
DAVIDSON_SOLVERS = ("auto", *DAVIDSON_NAMES)
PUBLISHED_SOLVERS = ("auto", "hjdsvd", "rhjdsvd")
# The options that a named solver has no use for.
IGNORED = {
    "lanczos": ("inner_tol",),
    "filter": ("inner_tol",),
    "shift-invert": ("inner_tol",),
    "dense": ("inner_tol", "start", "basis_size"),
}


class QueryOptions(TypedDict, total=False):
    """The options of a query, for type checkers."""

    solver: str
    rtol: float
    inner_tol: float | None
    factorize: bool | Callable[[Any], Any] | None
    preconditioner: Any
    basis_size: int | None
    max_products: int | None
    time_limit: float | None
    check: bool
    callback: Callable[[Step], object] | None
    progress: bool
    workers: int | None
    rng: Any


class ConditionOptions(QueryOptions, total=False):
    inverse: Any


class TruncationOptions(QueryOptions, total=False):
    weights: tuple[Any, Any] | None
    start: Any


class IntervalOptions(TruncationOptions, total=False):
    known: SVDResult | Sequence[SVDResult] | None
    reference: bool


@dataclass(kw_only=True)
class Options:
    """The options of one call, checked singly and against each other."""

    skip: int = 0
    nonzero: bool | float = False
    weights: tuple[Any, Any] | None = None
    solver: str = "auto"
    rtol: float = 0
    inner_tol: float | None = None
    factorize: bool | Callable[[Any], Any] | None = None
    inverse: Any = None
    preconditioner: Any = None
    start: Any = None
    known: SVDResult | Sequence[SVDResult] | None = None
    basis_size: int | None = None
    max_products: int | None = None
    time_limit: float | None = None
    check: bool = True
    reference: bool = False
    callback: Callable[[Step], object] | None = None
    progress: bool = False
    workers: int | None = None
    rng: Any = None
    # Those that came as SciPy's arguments, which its own solvers ignore in silence.
    translated: InitVar[Container[str]] = ()

    def __post_init__(self, translated: Container[str]) -> None:
        self.solver = str(self.solver).lower()
        if self.solver not in OWN_SOLVERS:
            raise ValueError(
                f"solver must be one of {OWN_SOLVERS}. Got {self.solver!r}."
            )
        self.skip = validate.whole_number(self.skip, "skip")
        self.rtol = validate.non_negative(self.rtol, "rtol")
        if isinstance(self.nonzero, bool | np.bool_):
            self.nonzero = bool(self.nonzero)
        else:
            self.nonzero = validate.non_negative(self.nonzero, "nonzero")
        if self.inner_tol is not None:
            self.inner_tol = validate.non_negative(self.inner_tol, "inner_tol")
        for name in ("basis_size", "max_products", "workers"):
            if (value := getattr(self, name)) is not None:
                setattr(self, name, validate.positive_integer(value, name))
        if self.time_limit is not None:
            self.time_limit = validate.seconds(self.time_limit, "time_limit")
        if not (self.factorize is None or callable(self.factorize)):
            if self.factorize not in (True, False):
                raise ValueError("`factorize` must be True, False, None or a callable.")
            self.factorize = bool(self.factorize)
        if self.callback is not None and not callable(self.callback):
            raise TypeError("`callback` must be callable.")
        self._refuse_conflicts()
        for name in IGNORED.get(self.solver, ()):
            if getattr(self, name) is not None and name not in translated:
                warn(f"solver={self.solver!r} ignores `{name}`.")

    @property
    def needs_entries(self) -> bool:
        is_inverted = self.solver == "shift-invert" and self.inverse is None
        return bool(self.factorize) or is_inverted

    def _refuse_conflicts(self) -> None:
        if self.skip and (self.known is not None or self.nonzero is not False):
            raise ValueError(
                "`skip`, `known` and `nonzero` each pass over some values, but `skip` "
                "counts all of them. Leave the others out."
            )
        if self.skip and (self.inverse is not None or self.reference):
            raise ValueError("`skip` goes with neither `inverse` nor `reference`.")
        preconditioned = self.preconditioner is not None
        if preconditioned and self.solver not in DAVIDSON_SOLVERS:
            raise ValueError(
                f"`preconditioner` needs one of the solvers {DAVIDSON_SOLVERS}."
            )
        if self.reference and self.solver not in PUBLISHED_SOLVERS:
            raise ValueError(
                f"`reference` needs one of the solvers {PUBLISHED_SOLVERS}."
            )
        if preconditioned and self.reference:
            raise ValueError(
                "The published method (`reference`) has no `preconditioner`."
            )
        if self.factorize and (preconditioned or self.inner_tol is not None):
            raise ValueError(
                "factorize=True solves exactly, by factors, while `inner_tol` and "
                "`preconditioner` select MINRES. Pass one or the other."
            )
        takes_factors = self.solver == "auto" or NAMED[self.solver].takes_factors
        if self.inverse is not None and (
            not takes_factors
            or self.factorize is not None
            or self.reference
            or preconditioned
            or self.inner_tol is not None
        ):
            raise ValueError(
                "`inverse` solves exactly, in place of a factorisation. Leave out "
                "`factorize`, `preconditioner`, `inner_tol` and `reference`, and name "
                'no solver but "shift-invert", "hjdsvd" or "rhjdsvd".'
            )
        is_refused = self.factorize is False and self.solver == "shift-invert"
        if is_refused or (self.factorize and not takes_factors):
            raise ValueError(
                f"solver={self.solver!r} contradicts factorize={self.factorize}. "
                "Leave one of them out."
            )


def query_options(options: Mapping[str, Any], kind: type = QueryOptions) -> Options:
    if unknown := sorted(set(options) - set(kind.__annotations__)):
        raise TypeError(
            f"This query got unexpected keyword arguments: {unknown}. "
            f"Its options are {sorted(kind.__annotations__)}."
        )
    return Options(**options)
