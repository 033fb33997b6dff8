"""Searches of a window by Lanczos, from random vectors, with found ones deflated."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..attempts import Attempt, Status
from ..events import Steps, Work
from ..kernels.lanczos import Lanczos
from ..kernels.norm import NORM_STEPS
from ..kernels.recurrence import Coefficients, side_by_side
from ..linalg.arrays import Array, random_block
from ..linalg.orthogonalization import novel_columns, orthogonalize
from ..policy import pacing
from ..policy.choices import SEARCH_GAIN, search_columns
from ..solvers import lanczos
from ..solvers.ritz import RitzExtraction
from ..transforms.base import DYNAMIC_RANGE, Span, Transform
from .certificate import Certificate, least_component
from .recycling import Continuation, Guards
from .tear import Tear, torn
from .window import Window

# A search that builds no vectors can let the deflated ones grow back this far.
SEARCH_DRIFT = 1e-4
# How many times longer a guarded run may be in a window at an end of the spectrum.
OUTER_PATIENCE = 2
# A continued run needs about a third more steps, and may have this share more.
CONTINUED_SHARE = 0.5
# A guard with less than this share outside the locked vectors is one of their ghosts.
GUARD_NOVELTY = 0.9
# A beta within this share of the scale is weighed at once: what follows may be noise.
BREAKDOWN = 1e-8


@dataclass(frozen=True)
class Verdict:
    """Whether a window is clear, and otherwise any lead to the value in it."""

    is_clear: bool
    run: Lanczos | None = None
    start: Array | None = None


def guarded(
    transform: Transform,
    window: Window,
    guards: Guards | Tear,
    rng: np.random.Generator,
    chance: float,
) -> Steps[Verdict | None]:
    """Search beside what the solver has half resolved, for a wider gap at the window.

    Such a run cannot converge what it meets, so it gives up early, with None.
    """
    if transform.stride > 1:
        return None
    operator, deflated = transform.problem.operator, transform.deflated
    width, spans = search_columns(transform), window.spans
    apply = operator.gram if width > 1 else transform.apply
    if isinstance(guards, Tear):
        if (rest := torn(transform, window, guards, apply)) is None:
            return None
        (apply, spans), starts = rest, guards.starts
    else:
        if (extra := _fit_to_deflate(transform, window, guards)) is None:
            return None
        shape = operator.columns, width
        deflated, starts = (*deflated, extra), random_block(rng, shape, operator.dtype)
    patience = guards.steps + NORM_STEPS
    # A value escapes only if every start is blind to it, so each needs less evidence.
    component = least_component(chance ** (1 / width), operator.columns, operator.dtype)
    if width > 1:
        if operator.backend.is_remote:
            # A run with a basis ends within this many round trips, and surely.
            sure = transform.locked.remaining
            patience = min(patience, max(sure // SEARCH_GAIN, NORM_STEPS))
        runs = side_by_side(apply, starts, operator.pool, deflated)
        return (yield from _in_blocks(runs, width, spans, component, patience))
    start, _, size = orthogonalize(starts[:, 0], deflated)
    if not size:
        return None
    is_far_below = (
        transform.is_dominant and DYNAMIC_RANGE * spans[0][0] < operator.norm**2
    )
    drift = 0.0 if transform.magnifies or is_far_below else SEARCH_DRIFT
    run = Lanczos(apply, start / size, operator.pool, deflated, drift=drift)
    certificate = Certificate(spans, component)
    if all(math.isinf(high - low) for low, high in spans):
        # Any value in such a window soon refutes it, so a slow run is not a lost one.
        patience *= OUTER_PATIENCE
    return (yield from _within(patience, transform, run.advance, certificate))


def continued(
    transform: Transform, window: Window, run: Continuation, chance: float
) -> Steps[Verdict | None]:
    """Search by going on with the solver's run, whose steps so far count as evidence.

    A repeated value stalls it, so it gives up early, with None.
    """
    operator, tridiagonal = transform.problem.operator, run.tridiagonal
    component = least_component(chance, operator.columns, operator.dtype)
    certificate = Certificate(window.spans, component)
    if certificate.holds_after(tridiagonal.alphas.tolist(), tridiagonal.betas.tolist()):
        return Verdict(True)
    patience = int(CONTINUED_SHARE * (tridiagonal.size + NORM_STEPS))
    return (yield from _within(patience, transform, run.advance, certificate))


def _within(
    steps: int,
    transform: Transform,
    advance: Callable[[int, float], Coefficients],
    certificate: Certificate,
) -> Steps[Verdict | None]:
    while steps > 0:
        yield transform.step
        alphas, betas = advance(
            min(pacing.between_weighings(transform, certificate.steps), steps),
            BREAKDOWN,
        )
        steps -= len(alphas)
        if certificate.holds_after(alphas, betas):
            return Verdict(True)
        if certificate.is_refuted:
            return Verdict(False)
    return None


def _fit_to_deflate(
    transform: Transform, window: Window, guards: Guards
) -> Array | None:
    """Return a basis of the guards that can hide nothing, if they leave any room."""
    pairs = zip(guards.eigenvalues.tolist(), guards.residuals.tolist(), strict=True)
    fit = [window.allows_deflating(*pair, len(guards.residuals)) for pair in pairs]
    if sum(fit) >= transform.locked.remaining:
        return None
    vectors = guards.vectors if all(fit) else guards.vectors[:, fit]
    pool = transform.problem.operator.pool
    return novel_columns(vectors, transform.deflated, GUARD_NOVELTY, pool)


def _in_blocks(
    runs: Iterator[tuple[Array, Array]],
    width: int,
    spans: Sequence[Span],
    component: float,
    patience: int,
) -> Steps[Verdict | None]:
    """Search with several runs that share each block product, in fewer steps."""
    certificates = {index: Certificate(spans, component) for index in range(width)}
    for _ in range(patience):
        yield Work(2 * width)
        alphas, betas = next(runs)
        for index, certificate in list(certificates.items()):
            if certificate.holds_after([alphas.item(index)], [betas.item(index)]):
                del certificates[index]
            elif certificate.is_refuted:
                return Verdict(False)
        if not certificates:
            return Verdict(True)
    return None


def thorough(
    transform: Transform,
    window: Window,
    rng: np.random.Generator,
    chance: float,
    keeps_basis: bool,
) -> Steps[Verdict]:
    """Search until the window is clear or proves to hold a value.

    Then the run comes back, for a solver to go on with.
    """
    run = lanczos.begin(transform, transform.random_start(rng), keeps_basis)
    operator = transform.problem.operator
    component = least_component(
        chance, transform.stride * operator.columns, operator.dtype
    )
    certificate = Certificate(window.spans, component)
    next_test, next_trend = 0.0, float(pacing.FIRST_TREND * transform.stride)
    while True:
        yield transform.step
        stride = (
            pacing.between_weighings(transform, certificate.steps)
            - len(run) % transform.stride
        )
        if certificate.holds_after(*run.advance(stride, lanczos.floor(transform, run))):
            return Verdict(True)
        steps = len(run)
        if certificate.zeros_inside and lanczos.has_ended(transform, run):
            return Verdict(False, run)
        if steps % transform.stride:
            continue
        if certificate.is_refuted:
            return Verdict(False, run)
        if certificate.zeros_inside and steps >= next_test:
            next_test = lanczos.TEST_GROWTH * steps
            if _proves_a_value(transform, window, run):
                return Verdict(False, run)
        if steps >= next_trend:
            next_trend *= pacing.TREND_GROWTH
            trend = lanczos.trend(transform, run, certificate.remaining)
            yield Attempt(Status.UNFINISHED, trend=trend)
            lanczos.adapt(transform, run)


def _proves_a_value(transform: Transform, window: Window, run: Lanczos) -> bool:
    """Tell whether some Ritz value in the window is nearer a true one than its ends."""
    ritz = RitzExtraction(transform, run.tridiagonal())
    for found in ritz.nearest(1, window.spans):
        value, residual = found.pair.value, found.pair.residual
        if found.has_converged or any(
            low < value - residual and value + residual < high
            for low, high in window.spans
        ):
            return True
    return False
