"""Every solver's last step: measure the triplets, and polish those that fall short."""

import numpy as np

from .arrays import Array, column_lengths, length
from .davidson import converge
from .job import Job
from .signals import Stalled
from .survey import GLIMPSE_STEPS, survey
from .triplets import Triplets, measure, rayleigh_ritz
from .variants import Cured

POLISHING_ROUNDS = 4


def finish(job: Job) -> None:
    """Bring every found triplet within the tolerance, or as near as rounding allows."""
    for round_ in range(POLISHING_ROUNDS + 1):
        unmeasured = np.isinf(job.found.residuals)
        if unmeasured.any():
            fresh = job.found[unmeasured]
            job.found = job.found[~unmeasured] + measure(job.operator, fresh.u, fresh.v)
            # What Jacobi-Davidson leaves is the error passed on by locked triplets.
            if _failing(job, round_).any():
                job.found = rayleigh_ritz(job.operator, job.found)
        if _failing(job, round_).any():
            _reassess_noise(job, job.found[_failing(job, round_)])
        failing = _failing(job, round_)
        if not failing.any():
            return
        if round_ < POLISHING_ROUNDS:
            rough, job.found = job.found[failing], job.found[~failing]
            polish(job, rough)
    raise Stalled


def _failing(job: Job, round_: int) -> Array:
    limits = job.tolerance.limits(job.found.s)
    if round_:
        # A tolerance below the floor has had its chance; the report will say so.
        limits = np.maximum(limits, job.tolerance.floor * job.operator.norm)
        # Nor can a triplet shed the errors of known ones that it is orthogonal to.
        limits += length(job.known.residuals)
    return np.asarray(job.found.residuals > limits)


def _reassess_noise(job: Job, triplets: Triplets) -> None:
    """Measure the rounding of the products at these very vectors.

    A long row of one sign rounds far worse there than at a random vector.
    """
    operator, worst = job.operator, triplets[np.argsort(triplets.residuals)[-1:]]
    survey(job, GLIMPSE_STEPS)
    errors = [
        column_lengths(multiply(x) - multiply(x * 3) / 3)[0]
        for multiply, x in ((operator.forward, worst.v), (operator.adjoint, worst.u))
    ]
    if max(errors) > job.tolerance.floor * operator.norm / 8:
        operator.noise = max(operator.noise, max(errors) / operator.norm)


def polish(job: Job, rough: Triplets) -> None:
    """Converge rough triplets by Jacobi-Davidson, and add them to the job.

    They must not be locked meanwhile: a poor left vector of a tiny value would
    give the deflated matrix a false null vector.
    """
    order = np.argsort(job.goal.distance(rough.s), kind="stable")
    converge(job, Cured(job, job.solver != "hjdsvd"), len(rough), rough[order].v)
