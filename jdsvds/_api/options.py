"""The keyword options that `partial_svd` and the queries share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypedDict

from . import _validate
from ._engine.job import Step
from ._engine.solvers import SOLVERS
from ._result import SVDResult

OWN_SOLVERS = ("auto", *SOLVERS)
DAVIDSON_SOLVERS = ("auto", "hjdsvd", "rhjdsvd")


class QueryOptions(TypedDict, total=False):
    """The options of a query, for type checkers."""

    solver: str
    rtol: float
    inner_tol: float | None
    factorize: bool | None
    preconditioner: Any
    basis_size: int | None
    max_products: int | None
    check: bool
    callback: Callable[[Step], object] | None
    progress: bool
    workers: int | None
    rng: Any


class IntervalOptions(QueryOptions, total=False):
    start: Any
    known: SVDResult | Sequence[SVDResult] | None


@dataclass(kw_only=True)
class Options:
    """The options of one call, checked singly and against each other."""

    solver: str = "auto"
    rtol: float = 0
    inner_tol: float | None = None
    factorize: bool | None = None
    preconditioner: Any = None
    start: Any = None
    known: SVDResult | Sequence[SVDResult] | None = None
    basis_size: int | None = None
    max_products: int | None = None
    check: bool = True
    reference: bool = False
    callback: Callable[[Step], object] | None = None
    progress: bool = False
    workers: int | None = None
    rng: Any = None

    def __post_init__(self) -> None:
        self.solver = str(self.solver).lower()
        if self.solver not in OWN_SOLVERS:
            raise ValueError(
                f"solver must be one of {OWN_SOLVERS}. Got {self.solver!r}."
            )
        self.rtol = _validate.non_negative(self.rtol, "rtol")
        if self.inner_tol is not None:
            self.inner_tol = _validate.non_negative(self.inner_tol, "inner_tol")
        for name in ("basis_size", "max_products", "workers"):
            if (value := getattr(self, name)) is not None:
                setattr(self, name, _validate.positive_integer(value, name))
        if self.factorize not in (None, True, False):
            raise ValueError("`factorize` must be True, False or None.")
        self.factorize = None if self.factorize is None else bool(self.factorize)
        if self.callback is not None and not callable(self.callback):
            raise TypeError("`callback` must be callable.")
        self._refuse_conflicts()

    @property
    def needs_entries(self) -> bool:
        return bool(self.factorize) or self.solver == "shift-invert"

    def _refuse_conflicts(self) -> None:
        preconditioned = self.preconditioner is not None
        if (preconditioned or self.reference) and self.solver not in DAVIDSON_SOLVERS:
            name = "preconditioner" if preconditioned else "reference"
            raise ValueError(f"`{name}` needs one of the solvers {DAVIDSON_SOLVERS}.")
        if preconditioned and self.reference:
            raise ValueError(
                "The published method (`reference`) has no `preconditioner`."
            )
        if self.factorize and (preconditioned or self.inner_tol is not None):
            raise ValueError(
                "factorize=True solves exactly, by a sparse LU, while `inner_tol` and "
                "`preconditioner` select MINRES. Pass one or the other."
            )
        if (self.solver, self.factorize) in (
            ("lanczos", True),
            ("dense", True),
            ("shift-invert", False),
        ):
            raise ValueError(
                f"solver={self.solver!r} contradicts factorize={self.factorize}. "
                "Leave one of them out."
            )
