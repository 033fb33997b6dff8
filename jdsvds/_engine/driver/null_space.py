"""Null spaces, and the extreme values that say what counts as zero."""

import math

import numpy as np

from . import dense, flow, intervals, plan
from .arrays import EPS, SINGLE_EPS, Array
from .correction import GramCorrection
from .goal import Goal
from .job import Job
from .memory import FACTOR_BUDGET, require_memory
from .signals import Stalled
from .survey import survey

# The survey's norm is low by less than this factor.
NORM_DOUBT = 1.25
# A null space of this share of the rank is quicker by LAPACK than one by one.
LARGE_NULLITY = 1 / 8


def default_rcond(job: Job) -> float:
    rounding = (SINGLE_EPS if job.operator.single else EPS) * job.operator.rows
    return max(rounding, 2 * job.tolerance.floor)


def extreme_value(job: Job, target: float) -> float:
    """Return the largest value (target infinity) or the smallest (zero)."""
    job.begin(Goal(target, 1))
    flow.run(job)
    return float(job.found.s[job.goal.choose(job.found.s)[0]])


def null_basis(job: Job, rcond: float | None, long_side: bool) -> Array:
    """Return the null vectors of the tall matrix, or of its adjoint (``long_side``)."""
    operator = job.operator
    rcond = default_rcond(job) if rcond is None else rcond
    surplus = operator.rows - operator.columns if long_side else 0
    require_memory(
        2.0 * surplus * operator.rows * operator.dtype.itemsize,
        f"A null space of at least {surplus} columns",
        "The other side's is smaller.",
    )
    fits = 4 * operator.rows**2 * operator.dtype.itemsize <= FACTOR_BUDGET
    is_free = job.settings.solver in ("auto", "dense")
    if surplus > LARGE_NULLITY * operator.columns and fits and is_free:
        return dense.left_null_space(job, rcond)

    survey(job)
    intervals.solve(job, 0.0, NORM_DOUBT * rcond * operator.norm)
    small = job.found[job.goal.choose(job.found.s)]
    if (small.s > rcond * operator.norm + job.tolerance.absolute).any():
        extreme_value(job, math.inf)
    small = small[small.s <= rcond * operator.norm + job.tolerance.absolute]
    if not surplus:
        return small.u if long_side else small.v

    job.begin(Goal(0.0, 1))
    job.found = small
    if plan.corrects_by_lu(job):
        job.ensure_factor()
    basis = np.empty((operator.rows, len(small) + surplus), operator.dtype, order="F")
    basis[:, : len(small)] = small.u
    correction = GramCorrection(job)
    try:
        for index in range(len(small), basis.shape[1]):
            basis[:, index] = correction.left_null_vector((basis[:, :index],), small.v)
    except Stalled:
        if not fits:
            raise
        return dense.left_null_space(job, rcond)
    return basis
