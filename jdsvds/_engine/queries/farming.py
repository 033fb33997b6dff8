"""Slices of an interval that others solve side by side, and the joints between them."""

from collections.abc import Callable, Sequence
from concurrent import futures
from functools import partial
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np

from ..call import SEED_BYTES, Call
from ..driver import locking
from ..events import BestSoFar, Iterations, Progress, Steps, Work
from ..linalg.arrays import Array
from ..policy.precision import loosest
from ..problem import Ending, Outcome, Problem
from .density import even_cuts, rough_count

# The run that places the cuts takes so many steps.
DENSITY_STEPS = 128
# Each slice repeats the set-up, so it takes this many times the usual values.
SLICE_RATIO = 2
# Neighbours overlap by so many tolerances to each side of their cut, and are joined
# at least so many from any value. Their vectors are then nearly orthogonal.
OVERLAP = 1024
CLEARANCE = 32
# The supervisor looks at the clock this often while it waits.
POLL_SECONDS = 0.1


class Order(NamedTuple):
    """One slice, with its share of the chance of a miss and of the budget."""

    low: float
    high: float
    share: float
    norm: float
    seed: bytes


class Delivery(NamedTuple):
    """How a slice ended, and the work that it took."""

    outcome: Outcome
    products: int
    solves: int
    iterations: Iterations


# It starts a slice. One that is lost with its worker ends in None.
Farm: TypeAlias = Callable[[Order], "futures.Future[Delivery | None]"]


def solve_slices(
    problem: Problem, call: Call, low: float, high: float, farm: Farm
) -> Steps[tuple[list[Outcome], list[tuple[float, float]]]]:
    """Return the slices that came back whole, and the ranges that are left to solve."""
    operator, limit = problem.operator, loosest(problem).limit()
    run = yield from call.estimate_norm(DENSITY_STEPS)
    count = rough_count(run, operator.columns, low, high)
    slices = max(round(count / SLICE_RATIO / operator.limits.slice_count), 2)
    cuts = [low]
    for cut in even_cuts(run, low, high, slices).tolist():
        if cuts[-1] + 4 * OVERLAP * limit < cut < high - 4 * OVERLAP * limit:
            cuts.append(cut)
    ranges = [
        (max(a - OVERLAP * limit, low), min(b + OVERLAP * limit, high))
        for a, b in pairwise([*cuts, high])
    ]
    # Half of the chance is kept for what may be left.
    share, call.chance = 1 / (2 * len(ranges)), call.chance / 2
    outcomes: list[Outcome | None] = [None] * len(ranges)
    yield BestSoFar(partial(_stopped, problem, call, outcomes, cuts, limit))
    pending: dict[futures.Future[Delivery | None], int] = {}
    try:
        for index, (a, b) in enumerate(ranges):
            pending[
                farm(Order(a, b, share, operator.norm, call.rng.bytes(SEED_BYTES)))
            ] = index
        while pending:
            done, _ = futures.wait(pending, POLL_SECONDS, futures.FIRST_COMPLETED)
            for future in done:
                index = pending.pop(future)
                if (delivery := future.result()) is not None:
                    outcomes[index] = yield from _received(problem, delivery)
            found = sum(len(x.triplets) for x in outcomes if x)
            yield Progress(low, operator.norm, found) if done else Work(0)
    finally:
        for future in pending:
            future.cancel()
    whole = _joined(outcomes, cuts, limit)
    return [x for x in whole if x], [
        x for x, outcome in zip(ranges, whole, strict=True) if outcome is None
    ]


def _received(problem: Problem, delivery: Delivery) -> Steps[Outcome | None]:
    counters, outcome = problem.operator.counters, delivery.outcome
    counters.products += delivery.products
    counters.solves += delivery.solves
    yield delivery.iterations
    return outcome if outcome.ending is Ending.CONVERGED else None


def _joined(
    slices: Sequence[Outcome | None], cuts: Sequence[float], limit: float
) -> list[Outcome | None]:
    """Share out the values that two neighbours both have, at a gap among them.

    The copies of a value thus stay together. If there is no gap, one neighbour goes.
    """
    joined = list(slices)
    for index, cut in enumerate(cuts[1:]):
        left, right = joined[index : index + 2]
        if left is None or right is None:
            continue
        both = np.r_[left.triplets.s, right.triplets.s]
        joint = _gap(both, cut, (OVERLAP - CLEARANCE) * limit, CLEARANCE * limit)
        if joint is None:
            joined[index + 1] = None
        else:
            joined[index] = left.only(left.triplets.s < joint)
            joined[index + 1] = right.only(right.triplets.s > joint)
    return joined


def _gap(values: Array, cut: float, reach: float, clearance: float) -> float | None:
    """Return the middle of the widest gap near a cut, if that is wide enough."""
    points = np.sort(np.r_[cut - reach, values[abs(values - cut) < reach], cut + reach])
    widest = int(np.diff(points).argmax())
    low, high = points[widest : widest + 2].tolist()
    return (low + high) / 2 if high - low >= 2 * clearance else None


def _stopped(
    problem: Problem,
    call: Call,
    slices: Sequence[Outcome | None],
    cuts: Sequence[float],
    limit: float,
    ending: Ending,
) -> Outcome:
    whole = [x for x in _joined(slices, cuts, limit) if x and x.triplets]
    if not whole:
        return Outcome.nothing(problem.operator, ending)
    triplets = locking.together(problem.operator, call, [x.triplets for x in whole])
    return Outcome(ending=ending, triplets=triplets, solver=whole[0].solver)
