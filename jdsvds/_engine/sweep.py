"""One Lanczos run that adds wanted triplets to a job, or shows that there are none."""

from itertools import islice

from . import blocks, plan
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
from .products import DENSE_ENTRY_SECONDS
from .ritz import Approximation, Look, Watcher
from .signals import Halt
from .survey import SURVEY_STEPS
from .transforms import TRIAL_STEPS, Transform, current_transform, expected_steps
from .window import Certificate, Window, window_for

# The plan is reviewed each time a run has grown by this factor.
REVIEW_GROWTH = 1.5
# A search that builds no vectors can let the deflated ones grow back this far.
SEARCH_DRIFT = 1e-4
# Vectors this short are cheap to keep orthogonal, which ends a run within N steps.
SHORT_VECTORS = 500
# A spare with less than this share outside the locked vectors is one of their ghosts.
SPARE_NOVELTY = 0.9


def sweep(job: Job) -> bool:
    """Add triplets that belong in the answer; False means that there are none left."""
    if not job.room:
        job.completeness = "counted"
        return False
    transform = current_transform(job)
    window = window_for(job, transform, job.found.s)
    if window is None or (window.spans and not _clears_quickly(job, transform, window)):
        in_blocks = window is None and job.operator.backend.prefers_blocks
        vectors = blocks.converge(job, transform) if in_blocks else None
        vectors = _converge(job, transform, window) if vectors is None else vectors
        if vectors is not None:
            job.found += job.triplets_from(vectors)
            return True
    job.completeness = "probable"
    return False


def _clears_quickly(job: Job, transform: Transform, window: Window) -> bool:
    """Search with the spares deflated, which widens the gap round the window."""
    spares, job.spares = job.spares, None
    if spares is None or len(spares.pairs) >= job.room:
        return False
    fit = [window.allows_deflating(pair, len(spares.pairs)) for pair in spares.pairs]
    vectors = spares.vectors if all(fit) else spares.vectors[:, fit]
    extra = orthonormal_columns(vectors, job.right_locked, SPARE_NOVELTY)
    deflated = (*job.right_locked, extra)
    if job.operator.backend.prefers_blocks:
        return blocks.clears(job, window, deflated, spares.steps)
    start = random_direction(job.rng, deflated)
    drift = SEARCH_DRIFT if job.factor is None else 0.0
    run = Lanczos(transform.apply, start, job.operator.team, deflated, drift=drift)
    (certificate,) = Certificate.shared(job, window)
    while len(run) < spares.steps and not certificate.is_refuted:
        if certificate.holds_after(*run.step()):
            return True
    return False


def _converge(job: Job, transform: Transform, window: Window | None) -> Array | None:
    """Return right vectors of wanted triplets, or None if the window is empty."""
    given = _given_start(job) if window is None else None
    run = _begin(job, transform, given)
    certificate = None if window is None else Certificate.shared(job, window)[0]
    watcher = Watcher(job, transform, window)
    next_review = float(TRIAL_STEPS)
    try:
        while True:
            alpha, beta = run.step()
            if certificate and certificate.holds_after(alpha, beta):
                return None
            steps, ended = len(run), beta <= 2 * transform.rounding(run.scale)
            has_pairs = certificate is None or certificate.zeros_inside
            if ended or (steps >= watcher.next_step and has_pairs):
                look, converged = watcher.look(run.tridiagonal(), ended)
                if converged and steps == 1 and given is None:
                    return _any_vectors(job)
                if converged:
                    return transform.purify(_vectors(job, run, look, converged))
                if ended:
                    return None if window else _any_vectors(job)
            if steps >= next_review:
                next_review *= REVIEW_GROWTH
                plan.review(job, transform.step_seconds, run.tridiagonal())
                transform.prepare(max(expected_steps(job), steps))
                run.switch(transform.apply)
    except Halt as halt:
        halt.estimates = _estimates(job, transform, run)
        raise


def _begin(job: Job, transform: Transform, start: Array | None) -> Lanczos:
    operator, by_products = job.operator, job.factor is None
    is_short = operator.columns <= SHORT_VECTORS
    # Orthogonality is cheap too if a product takes longer than reading a whole basis.
    is_light = (
        DENSE_ENTRY_SECONDS * operator.columns**2 <= operator.backend.gram_seconds
    )
    fitting = operator.vectors_within(BASIS_BUDGET)
    # Jacobi-Davidson promises a fixed memory, also for its check.
    keeps_basis = job.solver == "lanczos" or is_short or not by_products
    return Lanczos(
        transform.apply,
        random_direction(job.rng, job.right_locked) if start is None else start,
        operator.team,
        job.right_locked,
        capacity=min(job.settings.basis_size or fitting, fitting) if keeps_basis else 0,
        orthogonal=transform.dominant or is_short or is_light,
        # A solve can magnify a deflated vector by any factor in one step.
        drift=SKETCH_LIMIT if by_products else 0.0,
    )


def _given_start(job: Job) -> Array | None:
    columns = job.take_start()
    if columns is None:
        return None
    start, _, size = orthogonalize(columns.sum(axis=1), job.right_locked)
    return start / size if size else None


def _vectors(
    job: Job, run: Lanczos, look: Look, converged: list[Approximation]
) -> Array:
    """Return the converged vectors, and leave spares with the job for its check."""
    spares = look.spares(converged) if job.settings.check else []
    vectors = run.vectors(
        [found.pair for found in converged] + spares, look.tridiagonal
    )
    count = len(converged)
    job.spares = Spares(spares, vectors[:, count:], len(run) + SURVEY_STEPS)
    return vectors[:, :count]


def _any_vectors(job: Job) -> Array:
    """Return random vectors, for when a random one has proved to be singular."""
    count = min(job.missing or job.goal.count, job.room)
    return random_block(job.rng, (job.operator.columns, count), job.operator.dtype)


def _estimates(job: Job, transform: Transform, run: Lanczos) -> Array | None:
    """Return the best vectors that the stored part of an interrupted run gives."""
    if not run.stored:
        return None
    look = Look(job, transform, run.tridiagonal(run.stored))
    count = int(min(job.likely_count, run.stored))
    pairs = [found.pair for found in islice(look.nearest(count), count)]
    return run.vectors(pairs, look.tridiagonal) if pairs else None
