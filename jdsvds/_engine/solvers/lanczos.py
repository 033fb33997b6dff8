"""The Lanczos method, on any transform.

It never restarts. Where orthogonality is not kept, ghosts are told from true Ritz
values by their weight, after Cullum and Willoughby (J. Comput. Phys. 44, 1981).
"""

import math
from collections.abc import Sequence
from functools import partial
from itertools import islice, takewhile

import numpy as np

from ..attempts import Attempt, Status, Trend, Unconverged, Vectors
from ..events import Estimates, Steps
from ..kernels.lanczos import Lanczos
from ..kernels.lanczos_basis import SKETCH_LIMIT
from ..linalg.arrays import Array, random_block
from ..linalg.orthogonalization import orthogonalize
from ..policy import pacing, sizes
from ..transforms.base import Span, Transform
from .converged import Converged
from .monitor import ConvergenceMonitor
from .ritz import Approximation, RitzExtraction

# A run that has no monitor is tested each time it grows by this factor.
TEST_GROWTH = 1.3


def begin(transform: Transform, start: Array, keeps_basis: bool = True) -> Lanczos:
    """Set up a run from a unit vector."""
    problem, orthogonality = transform.problem, pacing.orthogonality(transform)
    keeps_basis = keeps_basis or sizes.is_short(problem.operator)
    # Deflated values may be far above the wanted ones, and magnify any drift at once.
    is_strict = transform.is_dominant or orthogonality == "full"
    return Lanczos(
        transform.apply,
        start,
        problem.operator.pool,
        transform.deflated,
        sizes.lanczos_basis(problem, start.nbytes) if keeps_basis else 0,
        orthogonality,
        0.0 if is_strict else SKETCH_LIMIT,
    )


def adapt(transform: Transform, run: Lanczos, value: float | None = None) -> None:
    """Make the steps of a run as cheap as pays, now that it has lasted so long."""
    transform.prepare(len(run), value)
    run.switch(transform.apply)
    if not pacing.orthogonality_pays(transform, len(run)):
        run.relax()


def has_ended(transform: Transform, run: Lanczos) -> bool:
    """Tell whether a run has found an invariant subspace."""
    return bool(run.betas) and run.betas[-1] <= _least_beta(transform, run)


def _least_beta(transform: Transform, run: Lanczos) -> float:
    return 2 * transform.rounding(run.scale)


def floor(transform: Transform, run: Lanczos) -> float:
    """Return a share of the scale above which no later beta ends the run.

    Rounding grows no faster than the scale does.
    """
    return _least_beta(transform, run) / run.scale if run.scale else math.inf


def advance(transform: Transform, run: Lanczos, steps: int) -> Steps[None]:
    """Take so many steps, but at least one, unless the run ends sooner."""
    until = len(run) + max(steps, 1)
    while True:
        yield transform.step
        run.advance(until - len(run), floor(transform, run))
        if len(run) == until or has_ended(transform, run):
            return


def trend(transform: Transform, run: Lanczos, remaining: float) -> Trend:
    """Return what can be said of a run without looking at its Ritz pairs."""
    target = transform.eigenvalue(transform.problem.selection.target)
    return Trend(
        steps=len(run) // transform.stride,
        seconds=pacing.seconds(transform, len(run)),
        density=lambda steps: run.tridiagonal(steps * transform.stride).density(target),
        remaining=remaining / transform.stride,
    )


def solve(
    transform: Transform,
    rng: np.random.Generator,
    start: Array | None,
    begun: Lanczos | None = None,
) -> Steps[Converged | Attempt]:
    """Converge the wanted pairs, from the sum of some right vectors or at random.

    A random run that has been begun goes on instead.
    """
    if begun is not None:
        begun.switch(transform.apply)
        return resume(transform, rng, begun, ())
    vector, is_random = first_vector(transform, rng, start)
    return resume(transform, rng, begin(transform, vector), (), is_random)


def first_vector(
    transform: Transform, rng: np.random.Generator, start: Array | None
) -> tuple[Array, bool]:
    """Return the sum of some right vectors or else a random one, and tell which."""
    if start is not None:
        first, _, size = orthogonalize(start.sum(axis=1), transform.locked.right)
        if size:
            return transform.embed(first / size), False
    return transform.random_start(rng), True


def resume(
    transform: Transform,
    rng: np.random.Generator,
    run: Lanczos,
    spans: Sequence[Span],
    is_random: bool = True,
) -> Steps[Converged | Attempt]:
    """Continue a run until the wanted pairs, or those in some spans, have converged."""
    monitor, estimates = (
        ConvergenceMonitor(transform, spans),
        partial(_estimates, transform, run),
    )
    next_trend = max(
        pacing.FIRST_TREND * transform.stride,
        pacing.next_trend(transform, len(run)),
        transform.prepared_steps * transform.is_dominant,
    )
    offered = reported = 0
    yield Estimates(estimates)
    while True:
        steps, ended = len(run), has_ended(transform, run)
        is_due = steps >= next_trend
        if ended or ((is_due or monitor.is_due(run)) and not steps % transform.stride):
            ritz = RitzExtraction(
                transform, run.tridiagonal(), is_random, run.is_orthogonal
            )
            # Where a shift could move, it matters which pairs have converged.
            may_move = is_due and transform.is_dominant
            in_full = ended or (may_move and monitor.affords_full_test(steps))
            wanted = monitor.test(ritz, in_full)
            done = [found for found in wanted if found.has_converged]
            if (progress := monitor.progress) is not None:
                # The driver counts those that it has been offered.
                progress.converged = max(progress.converged - offered, 0)
                yield progress
            is_trivial = steps <= transform.stride or not (done and run.scale)
            if ended and is_random and is_trivial:
                return _any_vectors(transform, rng, ritz.tridiagonal.largest)
            if ended or len(done) == len(wanted) > 0:
                return Converged(transform, run, ritz, done)
            if not offered and _may_lead_clusters(transform, wanted):
                offered, converged = len(done), Converged(transform, run, ritz, done)
                yield converged.attempt(
                    (yield from converged.vectors()), Status.PARTLY_CONVERGED
                )
                yield Estimates(estimates)
            if is_due:
                next_trend = pacing.next_trend(transform, next_trend)
                now = _full_trend(transform, run, ritz, wanted, monitor.remaining)
                count = len(done) if now.unconverged else 0
                now.has_advanced = count > reported
                yield Attempt(Status.UNFINISHED, trend=now)
                reported = count
                slowest = progress if transform.is_dominant else None
                adapt(transform, run, slowest.value if slowest else None)
        until = min(monitor.next_step(len(run)), next_trend)
        yield from advance(transform, run, math.ceil(until) - len(run))


def _may_lead_clusters(transform: Transform, wanted: Sequence[Approximation]) -> bool:
    """Tell whether the first pairs may stand for so many that the rest are unwanted."""
    return any(
        x.copies > 1 or transform.is_unresolved(x.singular_value)
        for x in takewhile(lambda x: x.has_converged, wanted)
    )


def _full_trend(
    transform: Transform,
    run: Lanczos,
    ritz: RitzExtraction,
    wanted: Sequence[Approximation],
    remaining: float,
) -> Trend:
    problem = transform.problem
    target = transform.eigenvalue(problem.selection.target)
    beside = partial(ritz.tridiagonal.density_beside, target, problem.likely_share)
    now = trend(transform, run, remaining)
    now.density_beside = beside
    lagging = [found for found in wanted if not found.has_converged]
    if not (lagging and transform.is_dominant):
        return now
    done, pair = [x for x in wanted if x.has_converged], lagging[0].pair
    point = transform.value(pair.value + math.copysign(pair.residual, pair.value))
    residual = abs(pair.residual / pair.value)
    now.unconverged = Unconverged(lagging[0].singular_value, point, residual)
    now.converged = Converged(transform, run, ritz, done).vectors
    return now


def _any_vectors(
    transform: Transform, rng: np.random.Generator, eigenvalue: float
) -> Attempt:
    """Return random vectors, for when a random one has proved to be singular."""
    problem, locked = transform.problem, transform.locked
    value = transform.value(eigenvalue)
    count = max(problem.places_for(locked.values, value, locked.remaining), 1)
    problem.require_room(count)
    shape = problem.operator.columns, count
    return Attempt(
        Status.CONVERGED, Vectors(random_block(rng, shape, problem.operator.dtype))
    )


def _estimates(transform: Transform, run: Lanczos) -> Array | None:
    """Return the best vectors that the stored part of an interrupted run gives."""
    stored = run.stored - run.stored % transform.stride
    if not stored:
        return None
    ritz = RitzExtraction(transform, run.tridiagonal(stored))
    count = int(min(transform.problem.likely_count, stored))
    pairs = [found.pair for found in islice(ritz.nearest(count), count)]
    if not pairs:
        return None
    vectors = run.combinations(run.coordinates(pairs, ritz.tridiagonal))
    return vectors[-transform.problem.operator.columns :]
