"""The solvers by name. Each brings ``job.found`` up to the number wanted."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from . import dense, plan
from .davidson import converge
from .finish import finish
from .job import Job
from .survey import survey
from .sweep import sweep
from .transforms import gram_step_seconds
from .variants import Cured, Published


def _lanczos(job: Job) -> None:
    if not job.goal.wants_largest and job.missing:
        plan.review(job, gram_step_seconds(job), survey(job))
    _sweep_until_enough(job)


def _shift_invert(job: Job) -> None:
    if job.goal.wants_largest:
        survey(job)
    _take_one_slice(job)
    job.spares = None
    job.ensure_factor()
    _sweep_until_enough(job)


def _jacobi_davidson(job: Job, refined: bool) -> None:
    survey(job)
    _take_one_slice(job)
    if not job.missing:
        return
    if not job.settings.reference and plan.corrects_by_lu(job):
        job.ensure_factor()
    variant = Published if job.settings.reference else Cured
    converge(job, variant(job, refined), job.missing, job.take_start())


def _sweep_until_enough(job: Job) -> None:
    while job.missing and sweep(job):
        finish(job)


def _take_one_slice(job: Job) -> None:
    # The zero matrix has a single value, so there is nowhere to cut.
    if job.goal.is_interval and not job.checking and job.operator.norm:
        job.goal = replace(job.goal, count=min(job.goal.count, plan.SLICE_COUNT))


SOLVERS: dict[str, Callable[[Job], None]] = {
    "hjdsvd": partial(_jacobi_davidson, refined=False),
    "rhjdsvd": partial(_jacobi_davidson, refined=True),
    "lanczos": _lanczos,
    "shift-invert": _shift_invert,
    "dense": dense.solve,
}
