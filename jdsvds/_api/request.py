"""From the caller's matrix and options to a job for the engine."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from . import _report, _seeds, _validate
from ._engine.arrays import Array
from ._engine.goal import Goal, Tolerance
from ._engine.job import Job, Settings, Step
from ._engine.known import adopt_known
from ._engine.memory import require_memory
from ._engine.operator import Operator
from ._engine.products import Kernel
from ._engine.signals import Halt
from ._engine.threads import working_team
from ._engine.triplets import Triplets
from ._options import Options
from ._progress import progress_bar
from ._result import SVDResult

# The default budget is far above the few times N products per triplet that the
# slowest converging runs take.
BASE_BUDGET = 1_000_000
BUDGET_PER_COLUMN = 1000
# The answer, and the working copies of it that finishing makes.
ANSWER_COPIES = 4


@contextmanager
def open_job(
    source: Any,
    options: Options,
    count: int | None = None,
    of_value: float = 0.0,
    seed: _seeds.Seed | None = None,
) -> Iterator[Job]:
    """Provide a job, for the caller to aim; its halt becomes `NoConvergence`."""
    if options.needs_entries and isinstance(source, LinearOperator):
        raise ValueError(
            'factorize=True and solver="shift-invert" need the entries of A, and an '
            'operator has none. Pass the matrix itself, or use solver="auto".'
        )
    entry_bytes = 16 if source.dtype.kind == "c" else 8
    require_memory(
        float(ANSWER_COPIES * (count or 0) * entry_bytes) * sum(source.shape),
        f"k={count} triplets",
        "Ask for fewer at a time.",
    )
    seed = seed or _seeds.from_rng(options.rng)
    with ExitStack() as stack:
        operator = Operator(source, stack.enter_context(working_team(options.workers)))
        operator.budget = options.max_products or (
            BASE_BUDGET + BUDGET_PER_COLUMN * operator.columns
        )
        callbacks: list[Callable[[Step], object]] = (
            [stack.enter_context(progress_bar(count))] if options.progress else []
        )
        callbacks += [options.callback] if options.callback else []
        nothing = Triplets.none(operator)
        job = Job(
            operator=operator,
            goal=Goal(np.inf, count or 1),
            tolerance=_tolerance(operator, options, of_value),
            settings=_settings(operator, options, callbacks),
            seed=seed,
            known=nothing,
            found=nothing,
            start=_start_columns(operator, options.start),
        )
        try:
            known = _known_triplets(operator, options.known)
            for given in (known.v, job.start):
                if given is not None and given.size:
                    job.seed = _seeds.independent_of(job.seed, given)
            if known:
                adopt_known(job, known)
            yield job
        except Halt as halt:
            raise _report.no_convergence(job, halt) from None


def _tolerance(operator: Operator, options: Options, of_value: float) -> Tolerance:
    tolerance = Tolerance(operator, options.rtol, of_value)
    if options.reference and options.rtol:
        return replace(tolerance, published_norm=operator.backend.one_norm)
    return tolerance


def _settings(
    operator: Operator, options: Options, callbacks: Sequence[Callable[[Step], object]]
) -> Settings:
    return Settings(
        solver=options.solver,
        inner_tol=options.inner_tol,
        factorize=options.factorize,
        earlier_solver=options.start.solver
        if isinstance(options.start, SVDResult)
        else None,
        preconditioner=_preconditioner(operator, options.preconditioner),
        basis_size=options.basis_size,
        check=bool(options.check) and not options.reference,
        reference=bool(options.reference),
        callbacks=callbacks,
    )


def _short_side(result: SVDResult, operator: Operator, name: str) -> Array:
    shape = operator.backend.shape[:: -1 if operator.flipped else 1]
    if (len(result.u), result.vh.shape[1]) != shape:
        raise ValueError(
            f"`{name}` is a result for a matrix of shape "
            f"{(len(result.u), result.vh.shape[1])}, but A has shape {shape}."
        )
    return result.u if operator.flipped else result.vh.conj().T


def _start_columns(operator: Operator, start: Any) -> Array | None:
    if start is None:
        return None
    if isinstance(start, SVDResult):
        start = _short_side(start, operator, "start")
    columns = _validate.finite_columns(start, operator.columns, "start")
    columns = columns.astype(complex if columns.dtype.kind == "c" else float)
    if operator.dtype.kind != "c":
        columns = columns.real + columns.imag
    # Scaling by the largest entry keeps the squares in range.
    sizes = np.abs(columns).max(axis=0)
    columns = (columns[:, sizes > 0] / sizes[sizes > 0]).astype(operator.dtype)
    if not columns.size:
        return None
    return np.asfortranarray(columns.conj() if operator.flipped else columns)


def _known_triplets(operator: Operator, known: Any) -> Triplets:
    triplets = Triplets.none(operator)
    results = [] if known is None else known if isinstance(known, Sequence) else [known]
    for result in results:
        if not isinstance(result, SVDResult):
            raise TypeError("`known` must be an SVDResult of A, or a sequence of them.")
        _short_side(result, operator, "known")
        if not np.can_cast(result.u.dtype, operator.dtype):
            raise ValueError("`known` is complex, so it is no result of this real A.")
        u, v = (
            (result.vh.T, result.u.conj())
            if operator.flipped
            else (result.u, result.vh.conj().T)
        )
        triplets += Triplets(
            np.array(u, operator.dtype, order="F"),
            result.s.astype(float) * operator.scale,
            np.array(v, operator.dtype, order="F"),
            result.residuals.astype(float) * operator.scale,
        )
    return triplets


def _preconditioner(operator: Operator, given: Any) -> Kernel | None:
    if given is None:
        return None
    inverse, size = aslinearoperator(given), operator.columns
    if inverse.shape != (size, size):
        raise ValueError(
            f"`preconditioner` must have shape {(size, size)}, not {inverse.shape}."
        )

    def apply(x: Array) -> Array:
        if x.ndim == 2:
            return np.column_stack([apply(column) for column in x.T])
        image = np.array(
            inverse.matvec(x.conj().copy() if operator.flipped else x.copy())
        )
        if not np.can_cast(image.dtype, x.dtype, "same_kind"):
            raise ValueError("`preconditioner` returned complex values for a real A.")
        image = (image.conj() if operator.flipped else image).astype(x.dtype).ravel()
        if not (0 < np.vdot(x, image).real < np.inf or not x.any()):
            raise ValueError(
                "`preconditioner` must be finite and positive definite: approximate "
                "the inverse of the absolute value of A^H A - tau**2 I."
            )
        # It was made for the unscaled matrix; its own size does not matter.
        return np.asarray(image / operator.scale / operator.scale)

    return apply
