"""The cost model: which solver starts, when it gives way, and what is worth an LU.

Products come first, because they need no set-up and reveal the spectrum. A run
gives way once its predicted remainder costs more than another solver.
"""

import math

from . import dense
from .job import Job
from .signals import Handover, Stalled
from .survey import survey
from .transforms import expected_steps, gram_step_seconds, step_seconds
from .tridiagonal import Tridiagonal

# The set-up and the looks of a Lanczos solve, however small the matrix.
LANCZOS_SECONDS = 2e-3
LANCZOS_TRIPLET_SECONDS = 3e-4
# The check adds about this share to a run.
CHECK_SHARE = 0.4
# Without reorthogonalisation, a run that can converge has by this many times N.
LONGEST_RUN = 4
# Converging takes this many times the steps that merely separate the values.
STEPS_PER_CROWD = 1.5
# Past this many times N, plus a few steps, it is lost in rounding.
HOPELESS_RUN = 10
FEW_STEPS = 200
# Early predictions are crude, so a run first spends this share of the other cost.
# Where that cost is small anyway, a mistake is cheap and a smaller share will do.
TRIAL_SHARE = 1 / 3
QUICK_TRIAL_SHARE = 1 / 40
QUICK_SECONDS = 1.0
# The largest values need no other solver unless a run is this many times too long.
SLOW_RUN = 6
# Typical numbers of solves: for a shift-invert run, per triplet, and for its check.
SOLVES = 40
SOLVES_EACH = 4
SEARCH_SOLVES = 15
# Jacobi-Davidson takes about this many times the products of Lanczos, or with an
# LU this many solves per triplet.
DAVIDSON_RATIO = 6
DAVIDSON_SOLVES_EACH = 20
# Reading the pivots and their growth makes a count this much dearer than an LU.
COUNT_RATIO = 1.5
# Counts this quick are made even if a search would be quicker still.
TRIVIAL_SECONDS = 5e-3
# Solvers that orthogonalise everything take an interval this many triplets at a time.
SLICE_COUNT = 96


def first_solver(job: Job) -> str:
    settings = job.settings
    if settings.solver != "auto":
        return settings.solver
    if settings.selects_minres or settings.reference:
        return "rhjdsvd"
    if settings.factorize:
        return "shift-invert"
    # A nearby matrix needs no trial run to reach the same verdict.
    repeats = settings.earlier_solver == "shift-invert" and not job.goal.wants_largest
    if repeats and job.factorizer and job.factorizer.forecast(math.inf):
        return "shift-invert"
    if dense.is_affordable(job) and dense.seconds(job) <= _least_lanczos_seconds(job):
        return "dense"
    return "lanczos"


def review(job: Job, seconds_per_step: float, tridiagonal: Tridiagonal) -> None:
    """Leave a Lanczos run, by an exception, if there is a better way to finish."""
    steps = tridiagonal.size
    is_hopeless = steps > HOPELESS_RUN * job.operator.columns + FEW_STEPS
    if is_hopeless and dense.is_affordable(job):
        raise Stalled
    if job.settings.solver != "auto" or job.solver != "lanczos":
        return
    # Many short runs, one for each copy of a value, count as one long run.
    spent = max(steps, job.operator.products // 2)
    if job.goal.wants_largest and spent < SLOW_RUN * expected_steps(job):
        return
    remaining = max(_predicted_steps(job, tridiagonal) - steps, spent)
    trial = seconds_per_step * spent
    proven = max(trial / TRIAL_SHARE, min(trial / QUICK_TRIAL_SHARE, QUICK_SECONDS))
    patience = min(seconds_per_step * remaining * (1 + CHECK_SHARE), proven)
    costs = {"dense": dense.seconds(job) if dense.is_affordable(job) else math.inf}
    if job.factorizer is not None:
        forecast = job.factorizer.forecast(min(patience, costs["dense"]))
        if forecast is not None:
            count = job.likely_count
            slices = 1 + (2 * count // SLICE_COUNT if job.goal.is_interval else 0)
            solving = (SOLVES * slices + SOLVES_EACH * count) * forecast.solve_seconds
            costs["shift-invert"] = slices * forecast.factor_seconds + solving
    cheapest = min(costs, key=lambda name: costs[name])
    if costs[cheapest] < patience:
        raise Handover(cheapest)


def corrects_by_lu(job: Job) -> bool:
    """Tell whether Jacobi-Davidson should solve its corrections by a sparse LU."""
    settings = job.settings
    if settings.factorize:
        return True
    if settings.selects_minres or settings.reference or job.factorizer is None:
        return False
    steps = DAVIDSON_RATIO * _predicted_steps(job, survey(job))
    by_minres = steps * gram_step_seconds(job)
    forecast = job.factorizer.forecast(by_minres)
    solves = DAVIDSON_SOLVES_EACH * job.likely_count
    return forecast is not None and (
        forecast.factor_seconds + solves * forecast.solve_seconds < by_minres
    )


def checks_by_counting(job: Job, ends: int) -> bool:
    """Tell whether factorising at a window's ends is worth its cost beside a search."""
    if job.factorizer is None:
        return False
    if job.settings.demands_lu:
        return True
    gram_step = gram_step_seconds(job)
    if job.factor is not None:
        search = SEARCH_SOLVES * step_seconds(job, job.factor.solve_seconds)
    elif job.solver == "lanczos":
        search = CHECK_SHARE * job.operator.products / 2 * gram_step
    else:
        search = gram_step * _predicted_steps(job, survey(job))
        search = max(search, job.operator.products / 2 * gram_step / DAVIDSON_RATIO)
    search /= COUNT_RATIO
    if job.solver != "lanczos":
        search = max(search, ends * TRIVIAL_SECONDS)
    forecast = job.factorizer.forecast(search / max(ends, 1) / 2)
    return forecast is not None and ends * forecast.factor_seconds <= search


def counts_by_inertia(job: Job) -> bool:
    """Tell whether to count an interval's values rather than compute them."""
    if job.factorizer is None or job.settings.solver == "dense":
        return False
    if job.settings.demands_lu:
        return True
    by_dense = dense.seconds(job) if dense.is_affordable(job) else math.inf
    forecast = job.factorizer.forecast(by_dense)
    return (
        forecast is not None
        and 2 * forecast.factor_seconds + TRIVIAL_SECONDS < by_dense
    )


def _least_lanczos_seconds(job: Job) -> float:
    steps = expected_steps(job)
    looks = LANCZOS_TRIPLET_SECONDS * job.likely_count
    products = job.operator.backend.seconds_for(steps)
    return LANCZOS_SECONDS + looks + products + steps * step_seconds(job, 0.0)


def _predicted_steps(job: Job, tridiagonal: Tridiagonal) -> float:
    """Predict a run's length from how many values share a Ritz value so far."""
    if job.goal.wants_largest:
        return expected_steps(job)
    columns = job.operator.columns
    crowd = columns * tridiagonal.crowding(job.goal.target * job.goal.target)
    steps = max(tridiagonal.size * (1 + STEPS_PER_CROWD * crowd), expected_steps(job))
    return min(steps, LONGEST_RUN * columns)
