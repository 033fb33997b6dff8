"""The course of a job: plan, solve, finish, check."""

import math
from dataclasses import replace

import numpy as np

from . import dense, plan
from .completeness import check
from .finish import finish, polish
from .goal import Goal
from .job import Job
from .signals import Handover, Stalled
from .solvers import SOLVERS
from .survey import GLIMPSE_STEPS, survey
from .triplets import Triplets, measure, rayleigh_ritz

# Known triplets may have this many times their stated residuals, and this much
# overlap, before they are taken for those of another matrix or for duplicates.
KNOWN_RESIDUAL_SLACK = 10
KNOWN_OVERLAP = 0.1


def run(job: Job) -> None:
    """Fill ``job.found``, or raise ``Halt``."""
    job.solver = plan.first_solver(job)
    if job.solver != "dense":
        _prepare(job)
    solve = SOLVERS[job.solver]
    while True:
        try:
            solve(job)
            finish(job)
            if job.settings.check:
                check(job)
            return
        except Handover as handover:
            job.solver = handover.solver
            solve = SOLVERS[job.solver]
        except Stalled:
            # Values that squaring hides, or that are too ill-conditioned for any
            # Krylov method, are still within reach of the whole space.
            if (
                solve is dense.solve
                or job.settings.reference
                or not dense.is_affordable(job)
            ):
                raise
            solve = dense.solve
            if job.settings.solver == "auto" and job.solver != "rhjdsvd":
                job.solver = "dense"


def _prepare(job: Job) -> None:
    """Find the norm where it is needed first, and lock start vectors that are done."""
    goal, operator = job.goal, job.operator
    operator.reserve = 0 if goal.is_interval else 2 * goal.count
    # The caller's vectors may be blind to the largest values, so a warm run still
    # needs a glimpse of the norm. Only a plan or a far target needs more.
    is_planned = goal.wants_largest or job.solver == "shift-invert"
    if job.start is not None and is_planned:
        survey(job, GLIMPSE_STEPS)
    if not goal.wants_largest:
        if job.start is None or not is_planned or goal.target > operator.norm:
            survey(job)
        # The survey does not miss the norm by half.
        if goal.target >= 2 * operator.norm and not goal.is_interval:
            job.goal = replace(goal, target=math.inf)
    if (
        job.start is not None
        and job.start.shape[1] > 1
        and job.solver != "shift-invert"
    ):
        triplets = job.triplets_from(job.start)
        triplets = triplets[replace(job.goal, reach=math.inf).choose(triplets.s)]
        converged = triplets.residuals <= job.tolerance.limits(triplets.s)
        job.found = triplets[converged]
        job.start = None if converged.all() else triplets[~converged].v


def adopt_known(job: Job, claimed: Triplets) -> None:
    """Check the caller's known triplets, and make them as accurate as ours must be."""
    overlaps = claimed.v.conj().T @ claimed.v - np.eye(len(claimed))
    if not np.abs(overlaps).max() < KNOWN_OVERLAP:
        raise ValueError("`known` holds the same triplet twice. Pass each result once.")
    survey(job)
    measured = measure(job.operator, claimed.u, claimed.v)
    allowed = claimed.residuals + job.tolerance.floor * job.operator.norm
    errors = measured.residuals + abs(measured.s - claimed.s)
    if not (errors <= KNOWN_RESIDUAL_SLACK * allowed).all():
        raise ValueError(
            "`known` does not hold singular triplets of this matrix. "
            "For a result of a nearby matrix, use `start`."
        )
    goal = job.goal
    if np.abs(overlaps).max() > job.tolerance.floor or job.operator.single:
        measured = rayleigh_ritz(job.operator, measured)
    rough = measured.residuals > job.tolerance.limits(measured.s)
    job.found = measured[~rough]
    for index in np.flatnonzero(rough):
        job.goal = Goal(float(measured.s[index]), 1)
        polish(job, measured[index : index + 1])
    if rough.any():
        job.found = rayleigh_ritz(job.operator, job.found)
    job.known = job.found
    job.begin(goal)
