"""Triplets that the caller already has, and does not want again."""

import numpy as np

from .finish import polish
from .goal import Goal
from .job import Job
from .survey import survey
from .triplets import Triplets, measure, rayleigh_ritz

# Known triplets may have this many times their stated residuals, and this much
# overlap, before they are taken for those of another matrix or for duplicates.
KNOWN_RESIDUAL_SLACK = 10
KNOWN_OVERLAP = 0.1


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
