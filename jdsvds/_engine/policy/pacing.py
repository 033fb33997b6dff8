"""What the upkeep of a Krylov run costs, counted in its own steps."""

import math

from ..kernels.lanczos_basis import Orthogonality
from ..operators.operator import Operator
from ..transforms.base import Transform
from . import sizes

# Tests of convergence take about this share of a run's time.
TEST_SHARE = 0.15
BLOCK_TEST_SHARE = 0.2
# A run tells its trend after so many steps, and then as it grows by this factor.
FIRST_TREND = 24
TREND_GROWTH = 1.5
# The ghosts of outliers prolong a run, so any is kept orthogonal for so many steps,
# unless their vectors would fill the cache more than this many times.
ORTHOGONAL_STEPS = 120
ORTHOGONAL_CACHES = 16
# Leaving a search to weigh its evidence costs as much as so many calls.
WEIGHING_CALLS = 4


def seconds(transform: Transform, steps: float) -> float:
    return steps * transform.step_seconds


def block_seconds(operator: Operator, width: int, steps: int) -> float:
    return steps * operator.backend.block_seconds(width)


def full_test(transform: Transform, pairs: float, rows: float) -> float:
    """Return the steps that cost as much as testing some Ritz pairs of T."""
    costs = transform.problem.operator.costs
    return costs.full_test(pairs, rows) / transform.step_seconds


def pair_test(transform: Transform, rows: float) -> float:
    """Return the same for one outlying pair."""
    return transform.problem.operator.costs.pair_test(rows) / transform.step_seconds


def between_block_tests(operator: Operator, width: int, size: int) -> float:
    """Return the block steps that repay the solving of a projected problem."""
    testing = operator.costs.eigh(size)
    return testing / BLOCK_TEST_SHARE / block_seconds(operator, width, 1)


def may_be_dear(transform: Transform) -> bool:
    """Tell whether the steps have an unknown price, so that none may be wasted."""
    backend = transform.problem.operator.backend
    return backend.is_opaque or backend.is_remote


def next_trend(transform: Transform, steps: float) -> float:
    # A run for outliers seldom gives way, so it can wait until telling costs little.
    telling = pair_test(transform, steps) if transform.is_dominant else 0.0
    return max(TREND_GROWTH * steps, steps + telling / TEST_SHARE)


def between_weighings(transform: Transform, steps: int) -> int:
    """Return the most steps that a search takes before its evidence is weighed."""
    weighing = WEIGHING_CALLS * transform.problem.operator.costs.call
    # The calls and the steps taken in vain then cost about the same.
    balanced = math.sqrt(2 * (steps + 1) * weighing / transform.step_seconds)
    return transform.stride * max(int(balanced / transform.stride), 1)


def orthogonality(transform: Transform) -> Orthogonality:
    """Return as much as pays at the start of a run."""
    operator = transform.problem.operator
    if transform.stride > 1 and sizes.can_exhaust(transform.problem):
        return "full"
    cached = operator.vectors_within(ORTHOGONAL_CACHES * operator.limits.cache)
    return "semi" if cached >= ORTHOGONAL_STEPS or _always_pays(transform) else "none"


def orthogonality_pays(transform: Transform, steps: int) -> bool:
    return steps < ORTHOGONAL_STEPS or _always_pays(transform)


def _always_pays(transform: Transform) -> bool:
    operator = transform.problem.operator
    # It is cheap if a product takes longer than reading a whole basis.
    reading = operator.costs.dense_entry * operator.columns**2
    is_cheap = sizes.is_short(operator) or reading <= operator.backend.gram_seconds
    return transform.is_dominant or is_cheap
