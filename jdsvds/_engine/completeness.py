"""The check for missed values: a triplet can be accurate and yet the wrong one."""

import math
from dataclasses import replace

import numpy as np

from . import plan
from .arrays import Array
from .finish import finish
from .job import Job
from .sweep import sweep
from .window import tie_margin

# A count is taken this far beyond the last wanted value, as a share of the norm
# or of that value's distance, so that the ends lie in gaps.
NORM_OVERHANG = 1e-7
REACH_OVERHANG = 1e-3
# Beyond the wanted number and this many, surplus copies are not worth finding.
SURPLUS = 8


def check(job: Job) -> None:
    """Add any triplet that the solver missed, and record why none is left."""
    job.checking, job.operator.reserve = True, 0
    if job.completeness == "counted" or _count(job):
        job.completeness = "counted"
    while job.completeness == "unchecked":
        before = job.found.s
        if sweep(job):
            finish(job)
            job.tie_rounds = job.tie_rounds + 1 if _only_ties(job, before) else 0
    job.checking = False


def _only_ties(job: Job, before: Array) -> bool:
    """Tell whether all the values found since ``before`` tie with the last wanted."""
    if job.missing or not len(before):
        return False
    reach = job.settled_reach(before)
    margin = tie_margin(job, before[job.goal.choose(before)[-1]])
    others = [
        (abs(job.goal.distance(s) - reach) > margin).sum()
        for s in (before, job.found.s)
    ]
    return bool(others[0] == others[1])


def _count(job: Job) -> bool:
    """Tell whether inertia shows that all the values in the window have been found."""
    norm, reach = job.operator.norm, job.settled_reach(job.found.s)
    if not job.room or not norm:
        return not job.room
    last = float(job.found.s.max(initial=0.0))
    overhang = min(NORM_OVERHANG * norm, REACH_OVERHANG * abs(reach))
    overhang = max(overhang, 4 * job.tolerance.limit(last))
    ends = [end for end in job.goal.ends(reach + overhang) if 0 < end < math.inf]
    if job.factorizer is None or not plan.checks_by_counting(job, len(ends)):
        return False
    if any(job.factorizer.drowns(end) for end in ends):
        return False
    counted, error = _count_within(job, reach + overhang)
    if overhang < 4 * error < math.inf:
        overhang = 16 * error
        counted, error = _count_within(job, reach + overhang)
    if overhang < 4 * error:
        return False

    def surplus() -> float:
        """Return how many values in the window are not found; NaN if that is unsure."""
        distances = job.goal.distance(np.r_[job.known.s, job.found.s])
        if (
            abs(distances - reach - overhang) <= error + job.tolerance.limit(last)
        ).any():
            return math.nan
        return counted - int((distances < reach + overhang).sum())

    if 0 < surplus() <= len(job.found) + SURPLUS:
        goal, completeness = job.goal, job.completeness
        job.goal = replace(goal, count=job.operator.columns, reach=reach + overhang)
        job.spares = None
        try:
            while surplus() > 0 and sweep(job):
                finish(job)
        finally:
            job.goal, job.completeness = goal, completeness
    return surplus() == 0


def _count_within(job: Job, reach: float) -> tuple[int, float]:
    """Return the number of values within reach, and how unsure its ends are."""
    assert job.factorizer is not None
    low, high = (job.factorizer.count(end) for end in job.goal.ends(reach))
    return high.below - low.below, max(low.error, high.error)
