"""The course of a job: plan, solve, finish, check."""

import math
from dataclasses import replace

from . import dense, plan
from .completeness import check
from .finish import finish
from .job import Job
from .signals import Handover, Stalled
from .solvers import SOLVERS
from .survey import GLIMPSE_STEPS, SURVEY_DOUBT, survey


def run(job: Job) -> None:
    """Fill ``job.found``, or raise ``Halt``."""
    job.solver = plan.first_solver(job)
    if job.solver != "dense":
        job.operator.reserve = 0 if job.goal.is_interval else 2 * job.goal.count
        _survey(job)
        _sort_start(job)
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
            is_last_resort = solve is dense.solve or job.settings.reference
            if is_last_resort or not dense.is_affordable(job):
                raise
            solve = dense.solve
            if job.settings.solver == "auto" and job.solver != "rhjdsvd":
                job.solver = "dense"


def _survey(job: Job) -> None:
    """Find the norm if it is needed first, and see if the target lies above it."""
    goal, operator = job.goal, job.operator
    # A cold run for the largest values finds the norm itself. A warm one may be
    # blind to it, but needs only a glimpse, as does one whose solver is settled.
    glimpses = job.start is not None and (
        goal.wants_largest or job.solver == "shift-invert"
    )
    if glimpses:
        survey(job, GLIMPSE_STEPS)
    if goal.wants_largest or (glimpses and goal.target <= operator.backend.norm_bound):
        return
    survey(job)
    if goal.target >= SURVEY_DOUBT * operator.norm and not goal.is_interval:
        job.goal = replace(goal, target=math.inf)


def _sort_start(job: Job) -> None:
    """Lock the start vectors that have already converged, and order the others."""
    # A few solves converge from any start, so there the products would be wasted.
    if job.start is None or job.start.shape[1] == 1 or job.solver == "shift-invert":
        return
    triplets = job.triplets_from(job.start)
    triplets = triplets[replace(job.goal, reach=math.inf).choose(triplets.s)]
    converged = triplets.residuals <= job.tolerance.limits(triplets.s)
    job.found = triplets[converged]
    job.start = None if converged.all() else triplets[~converged].v
