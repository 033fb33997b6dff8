"""The Lanczos method, on any transform.

It never restarts. Where orthogonality is not kept, ghosts are told from true Ritz
values by their weight, after Cullum and Willoughby (J. Comput. Phys. 44, 1981).
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import islice, takewhile

import numpy as np

from ..kernels.lanczos import Lanczos
from ..kernels.lanczos_basis import SKETCH_LIMIT, Orthogonality
from ..linalg.arrays import Array, random_block
from ..linalg.orthogonalization import orthogonalize
from ..problem import Problem
from ..states import Prospect, State, Steps, Vectors
from ..transforms.base import Span, Transform
from .harvest import Harvest
from .monitor import LOOK_SHARE, ConvergenceMonitor
from .ritz import Approximation, RitzExtraction

# A run tells how it is going after so many steps, and then as it grows by this factor.
FIRST_PROSPECT = 24
PROSPECT_GROWTH = 1.5
# A run that has no monitor is examined each time it grows by this factor.
LOOK_GROWTH = 1.3
# The ghosts of outliers prolong a run, so any is kept orthogonal for so many steps,
# unless their vectors would fill the cache more than this many times.
ORTHOGONAL_STEPS = 120
ORTHOGONAL_CACHES = 16


def begin(transform: Transform, start: Array, keeps_basis: bool = True) -> Lanczos:
    """Set up a run from a unit vector, with as much orthogonality as pays."""
    problem = transform.problem
    operator = problem.operator
    fitting = int(operator.limits.basis // start.nbytes)
    capacity = min(problem.method.basis_size or fitting, fitting)
    is_short = operator.columns <= operator.limits.short_vector
    cached = operator.vectors_within(ORTHOGONAL_CACHES * operator.limits.cache)
    is_semi = cached >= ORTHOGONAL_STEPS or _stays_orthogonal(transform)
    orthogonality: Orthogonality = "semi" if is_semi else "none"
    if transform.stride > 1 and can_exhaust(problem):
        orthogonality = "full"
    # Deflated values may dwarf the wanted ones, and magnify any drift in one step.
    is_strict = transform.is_dominant or orthogonality == "full"
    return Lanczos(
        transform.apply,
        start,
        operator.pool,
        transform.deflated,
        capacity if keeps_basis or is_short else 0,
        orthogonality,
        0.0 if is_strict else SKETCH_LIMIT,
    )


def _stays_orthogonal(transform: Transform) -> bool:
    """Tell whether orthogonality pays in a long run too."""
    operator = transform.problem.operator
    # It is cheap if a product takes longer than reading a whole basis.
    reading = operator.costs.dense_entry * operator.columns**2
    is_short = operator.columns <= operator.limits.short_vector
    return transform.is_dominant or is_short or reading <= operator.backend.gram_seconds


def can_exhaust(problem: Problem) -> bool:
    """Tell whether a whole basis of the augmented matrix fits.

    Only a run that ends within N steps resolves a spectrum graded all the way.
    """
    operator, steps = problem.operator, 2 * problem.operator.columns + 2
    needed = steps * (operator.rows + operator.columns) * operator.dtype.itemsize
    return needed <= operator.limits.basis and steps <= (
        problem.method.basis_size or steps
    )


def adapt(transform: Transform, run: Lanczos, value: float | None = None) -> None:
    """Make the steps of a run as cheap as pays, now that it has lasted so long."""
    transform.prepare(len(run), value)
    run.switch(transform.apply)
    if len(run) >= ORTHOGONAL_STEPS and not _stays_orthogonal(transform):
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


def prospect(transform: Transform, run: Lanczos, remaining: float) -> Prospect:
    """Return what can be said of a run without looking at its Ritz pairs."""
    target = transform.eigenvalue(transform.problem.selection.target)
    return Prospect(
        steps=len(run) // transform.stride,
        seconds=len(run) * transform.step_seconds,
        crowding=lambda steps: run.tridiagonal(steps * transform.stride).crowding(
            target
        ),
        remaining=remaining / transform.stride,
    )


def solve(
    transform: Transform,
    rng: np.random.Generator,
    start: Array | None,
    begun: Lanczos | None = None,
) -> Steps[Vectors]:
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
) -> Steps[Vectors]:
    """Continue a run until the wanted pairs, or those in some spans, have converged."""
    monitor = ConvergenceMonitor(transform, spans)
    next_prospect = max(
        FIRST_PROSPECT * transform.stride,
        _next_prospect(transform, len(run)),
        transform.prepared_steps * transform.is_dominant,
    )
    has_offered, reported = False, 0
    estimates = State(estimates=partial(_estimates, transform, run))
    yield estimates
    while True:
        steps, ended = len(run), has_ended(transform, run)
        is_due = steps >= next_prospect
        if ended or ((is_due or monitor.is_due(run)) and not steps % transform.stride):
            ritz = RitzExtraction(
                transform, run.tridiagonal(), is_random, run.is_orthogonal
            )
            # Where a shift could move, it matters which pairs have converged.
            may_move = is_due and transform.is_dominant
            in_full = ended or (may_move and monitor.affords_full_look(steps))
            wanted = monitor.look(ritz, in_full)
            converged = [found for found in wanted if found.has_converged]
            yield State(progress=monitor.progress)
            is_trivial = steps <= transform.stride or not (converged and run.scale)
            if ended and is_random and is_trivial:
                return _any_vectors(transform, rng, ritz.tridiagonal.largest)
            if ended or len(converged) == len(wanted) > 0:
                return (yield from Harvest(transform, run, ritz, converged).final(rng))
            suspects = [
                x
                for x in takewhile(lambda x: x.has_converged, wanted)
                if x.copies > 1 or transform.is_unresolved(x.singular_value)
            ]
            if suspects and not has_offered:
                # If these stand for whole clusters, the rest of the run is wasted.
                has_offered = True
                harvest = Harvest(transform, run, ritz, converged)
                yield State(found=(yield from harvest.plain()))
                yield estimates
            if is_due:
                next_prospect = _next_prospect(transform, next_prospect)
                outlook = _outlook(transform, run, ritz, wanted, monitor.remaining)
                count = len(converged) if outlook.frontier else 0
                yield State(prospect=replace(outlook, has_advanced=count > reported))
                reported = count
                slowest = monitor.progress if transform.is_dominant else None
                adapt(transform, run, slowest and slowest.value)
        until = min(monitor.next_step(len(run)), next_prospect)
        yield from advance(transform, run, math.ceil(until) - len(run))


def _next_prospect(transform: Transform, steps: float) -> float:
    # A run for outliers seldom gives way, so it can wait until telling costs little.
    seconds = transform.is_dominant * transform.problem.operator.costs.glance(steps)
    cheap = steps + seconds / LOOK_SHARE / transform.step_seconds
    return max(PROSPECT_GROWTH * steps, cheap)


def _outlook(
    transform: Transform,
    run: Lanczos,
    ritz: RitzExtraction,
    wanted: Sequence[Approximation],
    remaining: float,
) -> Prospect:
    problem = transform.problem
    target = transform.eigenvalue(problem.selection.target)
    beside = partial(ritz.tridiagonal.crowding_beside, target, problem.likely_share)
    basic = replace(prospect(transform, run, remaining), crowding_beside=beside)
    lagging = [found for found in wanted if not found.has_converged]
    if not (lagging and transform.is_dominant):
        return basic
    converged, pair = [x for x in wanted if x.has_converged], lagging[0].pair
    beyond = transform.estimate(
        pair.value + math.copysign(pair.residual, pair.value), 0
    )
    return replace(
        basic,
        frontier=(
            lagging[0].singular_value,
            beyond[0],
            abs(pair.residual / pair.value),
        ),
        harvest=Harvest(transform, run, ritz, converged).plain,
    )


def _any_vectors(
    transform: Transform, rng: np.random.Generator, eigenvalue: float
) -> Vectors:
    """Return random vectors, for when a random one has proved to be singular."""
    problem, locked = transform.problem, transform.locked
    value = transform.value(eigenvalue)
    count = max(problem.places_for(locked.values, value, locked.remaining), 1)
    problem.require_room(count)
    shape = problem.operator.columns, count
    return Vectors(right=random_block(rng, shape, problem.operator.dtype))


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
