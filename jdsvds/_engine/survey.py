"""A short Lanczos run that finds the norm and shows how hard the problem is."""

import math

from .arrays import EPS, length, random_block
from .job import Job
from .lanczos import Lanczos
from .tridiagonal import Tridiagonal

# Enough to bring the estimate of the norm within a few per cent.
SURVEY_STEPS = 16
# After so many steps, the chance of missing the norm by this factor is below 1e-12.
SURVEY_DOUBT = 2
# Enough for its order of magnitude, which is all that a tolerance needs.
GLIMPSE_STEPS = 3


def note_norm(job: Job, tridiagonal: Tridiagonal) -> None:
    """Take the norm from a run on the Gram operator."""
    operator = job.operator
    (top,) = tridiagonal.eigenvalues(tridiagonal.size - 1, tridiagonal.size)
    operator.observe(math.sqrt(max(top, 0)))
    if job.survey is None or tridiagonal.size > job.survey.size:
        job.survey = tridiagonal
        residual = tridiagonal.pair_near(top, EPS * tridiagonal.scale).residual
        operator.norm_above = max(math.sqrt(max(top, 0) + residual), operator.norm)


def survey(job: Job, steps: int = SURVEY_STEPS) -> Tridiagonal:
    """Return a run of at least this many steps, making one if there is none."""
    steps = min(steps, job.operator.columns)
    if job.survey is None or job.survey.size < steps:
        start = random_block(job.rng, job.operator.columns, job.operator.dtype)
        run = Lanczos(job.operator.gram, start / length(start), job.operator.team)
        while len(run) < steps:
            run.step()
        note_norm(job, run.tridiagonal())
    assert job.survey is not None
    return job.survey
