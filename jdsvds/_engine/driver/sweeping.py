"""An attempt by the filter method: enclose, survey, sweep, take a census, polish."""

from dataclasses import replace

import numpy as np

from ..attempts import Attempt, Copies, Status, Vectors
from ..call import Call
from ..events import Estimates, Steps
from ..linalg.arrays import Array, cross, joined, length
from ..problem import ROUNDINGS, Problem, Triplets
from ..solvers import bandpass
from ..solvers.bandpass import Ritz, Sweep
from ..solvers.enclosure import enclose
from ..transforms.bands import response
from ..transforms.deflated import EscapeError
from ..verify.check import Check

# Bounds that have failed so often are given up.
MOST_ESCAPES = 3
# Values within this share of the band are like copies to a block.
COPIES_SHARE = 1e-4


def solve(
    problem: Problem, call: Call, check: Check, found: Triplets, width: int
) -> Steps[Attempt]:
    """Return the vectors of one band, or stagnate if the spectrum defeats a filter."""
    suspects: list[Array] = []
    while len(suspects) < MOST_ESCAPES:
        try:
            return (yield from _solve(problem, call, check, found, width, suspects))
        except EscapeError as escape:
            suspects.append(escape.vector)
    return Attempt(Status.STAGNATED)


def _solve(
    problem: Problem,
    call: Call,
    check: Check,
    found: Triplets,
    width: int,
    suspects: list[Array],
) -> Steps[Attempt]:
    rng, locked = call.rng, joined(*problem.locked(found).right)
    if (gram := (yield from enclose(problem, locked, rng, suspects))) is None:
        return Attempt(Status.STAGNATED)
    if not (plan := (yield from bandpass.survey(problem, found.s, gram, rng, width))):
        return Attempt(Status.STAGNATED)
    problem = replace(problem, selection=plan.selection)
    # The block spends its share of the chance even if it never comes to a census.
    chance = call.next_chance()
    sweep = yield from bandpass.sweep(problem, found.s, gram, plan, rng, width)
    if sweep is None:
        return Attempt(Status.STAGNATED)
    chosen, is_whole = check.take_census(problem, found, sweep, chance)
    if (sweep.ritz.squares[chosen] < ROUNDINGS * problem.square_error).any():
        # Squaring has mixed these, and Lanczos has the remedies.
        return Attempt(Status.STAGNATED)
    copies = () if is_whole else _copies(sweep, chosen)
    ritz = Ritz(*(x[..., chosen] for x in sweep.ritz))
    steps = plan.band.stride * sweep.samples.size
    yield Estimates(lambda: ritz.vectors)
    del sweep
    yield from bandpass.polish(problem, gram, plan.band, ritz)
    vectors = Vectors(ritz.vectors, steps=steps)
    return Attempt(Status.CONVERGED, vectors, clusters=copies, selection=plan.selection)


def _copies(sweep: Sweep, chosen: Array) -> tuple[Copies, ...]:
    """Return the chosen value with the most Ritz vectors, if it has several.

    If they fill the block, their parts in it show how many copies are still missing.
    """
    gram, width, ritz = sweep.gram, sweep.samples.width, sweep.ritz
    angles = gram.enclosure.angle(ritz.squares)
    are_copies = abs(angles[chosen, None] - angles) <= COPIES_SHARE / sweep.band.stride
    if (seen := are_copies.sum(axis=1)).max(initial=0) < 2:
        return ()
    most, missing = seen.argmax(), 0.0
    if seen[most] >= width:
        first = sweep.samples.times(np.eye(width))
        parts = cross(ritz.vectors[:, are_copies[most]], first, gram.operator.pool)
        each = response(sweep.weights, angles[chosen[most]]) * sweep.norms[0]
        missing = len(first) * (length(parts.ravel()) / each) ** 2 - seen[most]
    return (Copies(ritz.values[chosen[most]], max(missing, 0.0), None),)
