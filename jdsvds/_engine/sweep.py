"""One Lanczos run that adds wanted triplets to a job, or shows that there are none."""

import numpy as np

from . import plan
from .arrays import (
    Array,
    orthogonalize,
    orthonormal_columns,
    random_block,
    random_direction,
)
from .job import Job, Spares
from .lanczos import SKETCH_LIMIT, Lanczos
from .memory import BASIS_BUDGET
from .ritz import Watcher
from .signals import Halt
from .survey import SURVEY_STEPS
from .transforms import Gram, Transform, current_transform
from .window import Certificate, Window, window_for

# The plan is reviewed each time a run has grown by this factor.
REVIEW_GROWTH = 1.5
# A search that builds no vectors can let the deflated ones grow back this far.
SEARCH_DRIFT = 1e-4
# Vectors this short are cheap to keep orthogonal, which ends a run within N steps.
SHORT_VECTORS = 500


def sweep(job: Job) -> bool:
    """Add triplets that belong in the answer; False means that there are none left."""
    if not job.room:
        job.completeness = "counted"
        return False
    transform = current_transform(job)
    window = window_for(job, transform, job.found.s)
    if window is None or (window.spans and not _clears_quickly(job, transform, window)):
        vectors = _converge(job, transform, window)
        if vectors is not None:
            job.found += job.triplets_from(vectors)
            return True
    job.completeness = "probable"
    return False


def _clears_quickly(job: Job, transform: Transform, window: Window) -> bool:
    """Search with the spares deflated, which widens the gap round the window."""
    spares, job.spares = job.spares, None
    if spares is None:
        return False
    harmless = window.harmless(spares.values, spares.residuals)
    vectors = spares.vectors if harmless.all() else spares.vectors[:, harmless]
    extra = orthonormal_columns(vectors, job.right_locked, least_remainder=0.9)
    deflated = (*job.right_locked, extra)
    start = random_direction(job.rng, deflated)
    drift = SEARCH_DRIFT if isinstance(transform, Gram) else 0.0
    run = Lanczos(transform.apply, start, deflated, drift=drift)
    certificate = Certificate(job, window)
    while len(run) < spares.steps:
        run.step()
        certificate.update(run.alphas[-1], run.betas[-1])
        if certificate.holds:
            return True
    return False


def _converge(job: Job, transform: Transform, window: Window | None) -> Array | None:
    """Return right vectors of wanted triplets, or None if the window is empty."""
    given = _given_start(job) if window is None else None
    start = random_direction(job.rng, job.right_locked) if given is None else given
    by_products = isinstance(transform, Gram)
    is_short = job.operator.columns <= SHORT_VECTORS
    run = Lanczos(
        transform.apply,
        start,
        job.right_locked,
        # A check seldom finds anything, so it is not worth the memory.
        capacity=_capacity(job) if job.missing or is_short or not by_products else 0,
        orthogonal=transform.dominant or is_short,
        drift=SKETCH_LIMIT if by_products else 0.0,
    )
    certificate = None if window is None else Certificate(job, window)
    watcher = Watcher(job, transform, window)
    next_review = REVIEW_GROWTH * SURVEY_STEPS
    try:
        while True:
            run.step()
            steps = len(run)
            ended = run.betas[-1] <= 2 * transform.rounding(run.scale)
            if certificate is not None:
                certificate.update(run.alphas[-1], run.betas[-1])
                if certificate.holds:
                    return None
            if steps >= next_review and not ended:
                next_review *= REVIEW_GROWTH
                plan.review(job, transform.step_seconds, run.tridiagonal())
            if ended:
                look = watcher.look(run.tridiagonal())
            elif steps >= watcher.next_step and (
                not certificate or certificate.zeros_inside
            ):
                look = watcher.due_look(run.tridiagonal())
            else:
                continue
            if ended and steps == 1 and given is None and look and look.converged:
                return _any_vectors(job)
            if look and (look.is_done or (ended and look.converged)):
                wants_spares = job.settings.check and job.missing and not ended
                spares = watcher.spares(look) if wants_spares else []
                vectors = run.vectors(look.converged + spares, look.tridiagonal)
                count = len(look.converged)
                job.spares = None
                if wants_spares:
                    table = np.array([(p.value, p.residual) for p in spares]).reshape(
                        -1, 2
                    )
                    job.spares = Spares(
                        vectors[:, count:], *table.T, steps + SURVEY_STEPS
                    )
                return transform.purify(vectors[:, :count])
            if ended:
                return None if window else _any_vectors(job)
    except Halt as halt:
        halt.estimates = _estimates(job, transform, run)
        raise


def _given_start(job: Job) -> Array | None:
    columns = job.take_start()
    if columns is None:
        return None
    start, _, size = orthogonalize(columns.sum(axis=1), job.right_locked)
    return start / size if size else None


def _capacity(job: Job) -> int:
    fitting = BASIS_BUDGET // (job.operator.columns * job.operator.dtype.itemsize)
    return min(job.settings.basis_size or fitting, fitting)


def _any_vectors(job: Job) -> Array:
    """Return random vectors, for when a random one has proved to be singular."""
    count = min(job.missing or job.goal.count, job.room)
    return random_block(job.rng, (job.operator.columns, count), job.operator.dtype)


def _estimates(job: Job, transform: Transform, run: Lanczos) -> Array | None:
    """Return the best vectors that the stored part of an interrupted run gives."""
    if not run.stored:
        return None
    tridiagonal = run.tridiagonal(run.stored)
    pairs = Watcher(job, transform, None).nearest(tridiagonal)
    return run.vectors(pairs, tridiagonal) if pairs else None
