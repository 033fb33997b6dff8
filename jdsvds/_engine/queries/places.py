"""Triplets by their place: the k after so many of the largest or the smallest."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..call import Call
from ..driver.solve import solve
from ..events import Progress, Steps, aside
from ..kernels.norm import NORM_DOUBT
from ..policy import choices
from ..problem import Outcome, Problem, Selection
from . import intervals, squares
from .cutoff import in_all_digits
from .density import cut_at

# Bracketing the wanted places takes about so many counts, and each end at most so many.
USUAL_COUNTS = 10
MOST_COUNTS = 40
# A count costs as much as several triplets, so a bracket may hold so many more.
SPARE_VALUES = 8
# A guess cuts off at least this share of a bracket, however uneven the values are.
LEAST_CUT = 0.05
# Values within so many tolerances of each other are not worth telling apart.
NARROWEST = 1000


class _Mark(NamedTuple):
    """A point, and exactly how many values lie below it."""

    point: float
    below: int


def after(problem: Problem, call: Call, skip: int) -> Steps[Outcome]:
    """Return the triplets that follow so many, from the selection's end.

    A run that is stopped cannot tell the places of its triplets, so it gives none.
    """
    return aside(_after(problem, call, skip))


def _after(problem: Problem, call: Call, skip: int) -> Steps[Outcome]:
    size, selection = problem.operator.columns, problem.selection
    count = selection.count
    first = size - skip - count if selection.wants_largest else skip
    # The fewest values to compute without a count, from either end.
    passed = min(first, size - first - count)
    marks = None
    if passed > SPARE_VALUES:
        marks = yield from _from_squares(problem, first, first + count)
        marks = marks or (yield from _by_counts(problem, call, first, first + count))
    if marks is not None:
        # A looser search would take a value beside a mark for a tie.
        (low, below), (high, until) = marks
        band = yield from intervals.sliced(in_all_digits(problem), call, low, high)
        if len(band.triplets) == until - below:
            places = slice(first - below, first - below + count)
            return replace(_at(band, places), completeness="counted")
    # The largest values are the easier, so they serve wherever they are the nearer end.
    is_from_top = selection.wants_largest or passed < first
    target = math.inf if is_from_top else 0.0
    total = size - first if is_from_top else first + count
    whole = replace(selection, target=target, count=total)
    problem.require_room(total)
    outcome = yield from solve(replace(problem, selection=whole), call)
    return _at(outcome, slice(count) if is_from_top else slice(first, None))


def _at(outcome: Outcome, places: slice) -> Outcome:
    """Keep the triplets with some places, in ascending order."""
    return outcome.only(np.sort(outcome.triplets.s.argsort(kind="stable")[places]))


def _from_squares(
    problem: Problem, first: int, stop: int
) -> Steps[tuple[_Mark, _Mark] | None]:
    """Return marks in the gaps that are nearest outside a range of places."""
    if (values := (yield from squares.bounds(problem))) is None:
        return None
    least, most = values
    is_gap = least[1:] - most[:-1] > NARROWEST * in_all_digits(problem).limit()
    marks = [_Mark(0.0, 0), _Mark(math.inf, len(least))]
    marks[1:1] = (
        _Mark((most.item(index) + least.item(index + 1)) / 2, index + 1)
        for index in np.flatnonzero(is_gap).tolist()
    )
    return _around(marks, first, stop)


def _around(marks: list[_Mark], first: int, stop: int) -> tuple[_Mark, _Mark]:
    return (
        max(mark for mark in marks if mark.below <= first),
        min(mark for mark in marks if mark.below >= stop),
    )


def _by_counts(
    problem: Problem, call: Call, first: int, stop: int
) -> Steps[tuple[_Mark, _Mark] | None]:
    """Close in on a range of places by inertia, where that is affordable."""
    operator, size = problem.operator, problem.operator.columns
    run = yield from call.estimate_norm()
    passing = replace(problem, selection=Selection(math.inf, min(stop, size - first)))
    if not choices.counts_beat_solving(passing, call.factorizer, USUAL_COUNTS):
        return None
    top = NORM_DOUBT * operator.norm
    narrowest = NARROWEST * in_all_digits(problem).limit()
    marks = [_Mark(0.0, 0), _Mark(math.inf, size)]
    for place, outward in (first, -1), (stop, 1):
        aim = place + outward * SPARE_VALUES / 2
        for counts in range(MOST_COUNTS):
            if (
                abs(_around(marks, first, stop)[outward > 0].below - place)
                <= SPARE_VALUES
            ):
                break
            low, high = _around(marks, math.floor(aim), math.floor(aim) + 1)
            width = min(high.point, top) - low.point
            if width <= narrowest:
                break
            if math.isinf(high.point) and not low.point:
                share = cut_at(run, aim / size) / width
            elif counts % 3 == 2:
                # Interpolation alone would creep up on a cluster.
                share = 0.5
            else:
                share = (aim - low.below) / (high.below - low.below)
            point = low.point + width * min(max(share, LEAST_CUT), 1 - LEAST_CUT)
            yield Progress(point, operator.norm, phase="factorising")
            counted = yield from intervals.count_near(problem, call, point, outward)
            # A count moves away from values that it cannot resolve.
            if counted is None or not low.point < counted[0] < high.point:
                break
            marks.append(_Mark(*counted))
    return _around(marks, first, stop)
