"""From the engine's triplets to the caller's: order, signs, scale and precision."""

import math

import numpy as np

from ._engine.arrays import CACHED_ROWS, Array, random_block
from ._engine.job import Completeness, Job
from ._engine.signals import Halt
from ._engine.triplets import Triplets, measure
from ._result import NoConvergence, SVDResult

# Entries this close to a vector's largest tie for deciding its sign.
SIGN_TIE = 0.999


def answer(job: Job) -> SVDResult:
    """Return a finished job's result, unless it misses an explicit tolerance."""
    job.found = _as_returned(job, job.found[np.sort(job.goal.choose(job.found.s))])
    if job.tolerance.of_norm and not _converged(job, job.found).all():
        reached = job.found.residuals.max() / job.operator.norm
        raise Halt(
            f"rtol={job.tolerance.of_norm:g} is beyond the precision of A, which "
            f"allowed {reached:.1e}. Pass a larger rtol, or 0 for the best"
        )
    if job.found:
        worst = np.argmax(job.found.residuals)
        job.record(job.found.s[worst], job.found.residuals[worst])
    return _result(
        job, job.found, job.completeness if job.settings.check else "unchecked"
    )


def no_convergence(job: Job, halt: Halt) -> NoConvergence:
    """Return the error for a halted job, with all that can be saved of its work."""
    operator = job.operator
    operator.budget = math.inf
    if not np.isfinite(job.found.residuals).all():
        job.found = measure(operator, job.found.u, job.found.v)
    best = job.found[job.goal.choose(job.found.s)]
    if job.missing and (halt.estimates is not None or not job.goal.is_interval):
        blocks = [x for x in (halt.estimates, job.start) if x is not None]
        if not job.goal.is_interval:
            blocks.append(
                random_block(job.rng, (operator.columns, job.missing), operator.dtype)
            )
        best += job.triplets_from(np.hstack(blocks), job.missing)
    converged = best[_converged(job, best)]
    message = f"No convergence: {halt}."
    if job.checking:
        message += (
            f" All {len(converged)} triplets converged (see .result), but the check "
            "for missed values did not finish; check=False skips it."
        )
    else:
        message += f" {len(converged)} triplets converged (see .result)."
    return NoConvergence(
        message, *(_result(job, t, "unchecked") for t in (converged, best))
    )


def _converged(job: Job, triplets: Triplets) -> Array:
    return np.asarray(triplets.residuals <= job.tolerance.limits(triplets.s))


def output_dtype(job: Job) -> np.dtype[np.generic]:
    single = np.complex64 if job.operator.dtype.kind == "c" else np.float32
    return np.dtype(single) if job.operator.single else job.operator.dtype


def _as_returned(job: Job, triplets: Triplets) -> Triplets:
    """Measure again after rounding to single precision, so the residuals are true."""
    operator = job.operator
    if not operator.single:
        return triplets
    operator.budget = math.inf
    u, v = (
        x.astype(output_dtype(job)).astype(x.dtype) for x in (triplets.u, triplets.v)
    )
    return measure(operator, u, v)


def _leaders(columns: Array) -> Array:
    """Return the row of each column's first entry that ties for the largest."""
    runs = [
        columns[top : top + CACHED_ROWS] for top in range(0, len(columns), CACHED_ROWS)
    ]
    peaks = np.array([np.abs(run).max(axis=0) for run in runs])
    bars = SIGN_TIE * peaks.max(axis=0)
    first_runs = np.argmax(peaks >= bars, axis=0)
    within = [
        np.argmax(abs(runs[run][:, i]) >= bars[i]) for i, run in enumerate(first_runs)
    ]
    return np.asarray(first_runs * CACHED_ROWS + np.array(within, int))


def _result(job: Job, triplets: Triplets, completeness: Completeness) -> SVDResult:
    operator, dtype = job.operator, output_dtype(job)
    triplets = triplets[np.argsort(triplets.s, kind="stable")]
    u, vh = triplets.u, triplets.v.conj().T
    if operator.flipped:
        u, vh = vh.T, u.T
    at_leaders = np.arange(len(vh)), _leaders(vh.T)
    sizes = np.abs(vh[at_leaders])
    phases = vh[at_leaders] / sizes
    u *= phases
    vh *= phases.conj()[:, None]
    vh[at_leaders] = sizes
    real = np.finfo(dtype).dtype  # type: ignore[type-var]
    return SVDResult(
        u=u.astype(dtype, copy=False),
        s=(triplets.s / operator.scale).astype(real),
        vh=vh.astype(dtype, copy=False),
        residuals=(triplets.residuals / operator.scale).astype(real),
        norm=operator.norm / operator.scale,
        completeness=completeness,
        solver=job.solver,
        products=operator.products,
        outer_iterations=job.outer_iterations,
        inner_iterations=job.inner_iterations,
        history=tuple(job.history),
    )
