"""From the caller's matrix and options to a problem for the engine, and back."""

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU

from .._engine.call import Call, Query, within_memory
from .._engine.driver.clock import Clock
from .._engine.driver.supervisor import Supervisor
from .._engine.events import Step
from .._engine.linalg.arrays import EPS, Array, epsilon, in_single, is_single
from .._engine.linalg.memory import require_memory
from .._engine.linalg.threads import thread_pool
from .._engine.operators.operator import Operator
from .._engine.operators.probes import ProbedProducts
from .._engine.operators.weighted import Weight, WeightedProducts, weighted_products
from .._engine.prepared import Prepared
from .._engine.problem import (
    ANSWER_COPIES,
    DOUBLE_FLOOR,
    SINGLE_FLOOR,
    Ending,
    Outcome,
    Problem,
    Selection,
    Settings,
    Tolerance,
    Triplets,
)
from .._engine.queries.cutoff import NEAR_CUTOFF, default_rcond
from .._engine.queries.known import adopt_known, beyond_known
from .._engine.resources import Resources
from .._result import SVDResult
from . import arguments, noise, seeds
from .options import Options
from .prepared import PreparedOperator, matrix_of
from .progress import LongRunWarning, progress_bar
from .report import Report
from .warn import warn
from .weights import long_and_short

Result = TypeVar("Result")

# ARPACK's first restart already gives about ten digits of each value, whatever
# `tol` is. A residual of this share of the value does as well.
LOOSEST_RESIDUAL = 1e-7
# Any pair of vectors would meet a tolerance as large as the norm.
LOOSEST_RTOL = 0.5
# With fewer entries in the matrix and the answer, no thread repays its start.
FEWEST_THREADED = 10_000


@dataclass(frozen=True)
class Request:
    """A problem that still needs its selection, and the means to run it."""

    problem: Problem
    call: Call
    supervisor: Supervisor
    # Whether the engine sees the transpose, and the dtype of the caller's vectors.
    flipped: bool
    dtype: np.dtype[Any]
    # The weights of the engine's left and right vectors.
    weights: tuple[Weight, Weight]
    # What to tell a caller whose run was stopped.
    way_on: str = "go on from here with partial_svd(..., start=error.estimate)"

    @contextmanager
    def cutoff(self, rcond: float | None) -> Iterator[float]:
        """Provide the caller's ``rcond``, or the default, which presumes a gap."""
        share = (
            default_rcond(self.problem, epsilon(self.dtype)) if rcond is None else rcond
        )
        yield share
        near = NEAR_CUTOFF * share * self.problem.operator.norm
        if rcond is None and self.call.largest_zero >= (1 - EPS**0.5) * near > 0:
            way_out = ", or convert A to double precision" * is_single(self.dtype)
            warn(
                f"The values of A have no gap at the default cut-off, {share:.1e} of "
                "the largest, so some that count as zero may not be. "
                f"Pass `rcond`{way_out}."
            )

    @property
    def scale(self) -> float:
        return self.problem.operator.backend.scale

    def run(self, query: Query[Result]) -> Result:
        """Return a query's result, or raise `NoConvergence`."""
        result = self.outcome(query)
        if isinstance(result, Outcome) and result.ending is not Ending.CONVERGED:
            raise self._report.no_convergence(result, self.way_on)
        return result  # type: ignore[return-value]

    def outcome(self, query: Query[Result]) -> Result | Outcome:
        """Return a query's result, or how it was stopped."""
        steps = beyond_known(self.problem, self.call, partial(within_memory, query))
        return self.supervisor.run(steps)

    def answer(self, query: Query[Outcome]) -> SVDResult:
        return self.result(self.run(query))

    def result(self, outcome: Outcome) -> SVDResult:
        return self._report.answer(outcome)

    def unscaled(self, values: Array, dtype: Any) -> Array:
        return self._report.unscaled(values, dtype)

    @property
    def _report(self) -> Report:
        return Report(
            self.problem, self.supervisor, self.flipped, self.dtype, self.weights
        )


@contextmanager
def open_request(
    source: Any,
    options: Options,
    count: int | None = None,
    tol: float = 0.0,
    seed: seeds.Seed | None = None,
) -> Iterator[Request]:
    """Provide a request for ``count`` triplets, if known; ``tol`` is that of `svds`."""
    entry_bytes = (4 if is_single(source.dtype) else 8) * (
        1 + (source.dtype.kind == "c")
    )
    require_memory(
        float(ANSWER_COPIES * (count or 0) * entry_bytes) * sum(source.shape),
        f"k={count} triplets",
        "Ask for fewer at a time.",
    )
    seed, clock = seed or seeds.from_rng(options.rng), Clock(options.time_limit)
    with ExitStack() as stack:
        stack.enter_context(np.errstate(under="ignore"))
        prepared, weights, is_new = stack.enter_context(
            _prepared(source, options, count)
        )
        operator, backend = prepared.operator(), prepared.backend
        if isinstance(backend, WeightedProducts):
            operator.counters.products, backend = backend.probe_products, backend.base
        if isinstance(backend, ProbedProducts):
            operator.counters.products += backend.probe_products * is_new
            noise.refuse_if_wrong(backend, max(tol, options.rtol))
        if options.needs_entries and math.isinf(operator.backend.stored_entries):
            raise ValueError(
                'factorize=True and solver="shift-invert" need the entries of A, and '
                'an operator has none. Pass the matrix itself, or use solver="auto".'
            )
        flipped, single = source.shape[0] < source.shape[1], is_single(source.dtype)
        problem = Problem(
            operator=operator,
            selection=Selection(math.inf, count or 1),
            tolerance=_tolerance(operator, options, tol, single),
            settings=_settings(operator, options, flipped, weights),
            known=Triplets.none(operator),
            start=arguments.start_columns(operator, flipped, options.start, weights[1]),
        )
        callbacks: list[Callable[[Step], object]] = [LongRunWarning(problem, clock)]
        if options.progress:
            callbacks.append(stack.enter_context(progress_bar(problem, count, clock)))
        callbacks += [options.callback] if options.callback else []
        known = arguments.known_triplets(operator, flipped, options.known, weights)
        fingerprint = operator.backend.fingerprint
        stream = partial(seeds.generator, seed, fingerprint, known.v, problem.start)
        request = Request(
            problem,
            Call(prepared, operator, problem.settings, stream),
            Supervisor(operator, options.max_products, callbacks, clock),
            flipped,
            in_single(operator.dtype) if single else operator.dtype,
            weights,
        )
        if known:
            known = request.run(partial(adopt_known, claimed=known))
            request = replace(request, problem=replace(problem, known=known))
        yield request
        noise.warn_if_inexact(operator)


@contextmanager
def _prepared(
    source: Any, options: Options, count: int | None
) -> Iterator[tuple[Prepared, tuple[Weight, Weight], bool]]:
    """Provide the weighted matrix on its threads, and tell whether it is new."""
    if isinstance(source, PreparedOperator) and options.weights is None:
        with source.lent(options.workers) as (prepared, is_new):
            yield prepared, (Weight(), Weight()), is_new
        return
    entries = source.size if sparse.issparse(source) else math.prod(source.shape)
    is_small = count and entries + count * sum(source.shape) <= FEWEST_THREADED
    with thread_pool(options.workers or (1 if is_small else None)) as pool:
        resources = Resources.of_process(pool)
        weights = long_and_short(options.weights, source.shape, resources)
        backend = weighted_products(matrix_of(source), *weights, resources)
        yield Prepared(backend), weights, True


def _tolerance(
    operator: Operator, options: Options, tol: float, single: bool
) -> Tolerance:
    is_published = options.reference and options.rtol
    return Tolerance(
        min(options.rtol, LOOSEST_RTOL),
        min(min(tol, 1.0) ** 2, LOOSEST_RESIDUAL),
        SINGLE_FLOOR if single else DOUBLE_FLOOR,
        operator.backend.one_norm if is_published else None,
    )


def _settings(
    operator: Operator, options: Options, flipped: bool, weights: tuple[Weight, Weight]
) -> Settings:
    if any(weights) and options.preconditioner is not None:
        raise ValueError(
            "A `preconditioner` for A does not fit the weighted problem. Leave it out, "
            "or pass `inverse` or `factorize` with `weights`."
        )
    earlier = options.start if isinstance(options.start, SVDResult) else None
    return Settings(
        solver=options.solver,
        inner_tol=options.inner_tol,
        factorize=options.factorize,
        inverse=arguments.inverse(operator, options.inverse, weights),
        preconditioner=arguments.preconditioner(
            operator, flipped, options.preconditioner
        ),
        is_definite=isinstance(options.preconditioner, SuperLU),
        basis_size=options.basis_size,
        max_products=options.max_products,
        check=bool(options.check) and not options.reference,
        reference=bool(options.reference),
        earlier_solver=None if earlier is None else earlier.solver,
        best_start=None
        if earlier is None or not earlier.s.size
        else int(earlier.residuals.argmin()),
    )
