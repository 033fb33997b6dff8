"""What each method is expected to cost, in the seconds of the `CostModel`."""

import math

from ..attempts import Trend
from ..kernels.correction import most_steps
from ..kernels.norm import NORM_STEPS
from ..problem import Problem
from .sizes import BASIS_RATIO, SPARE_BLOCKS, dense_bytes

# First guesses at the steps of a Lanczos run: inside the spectrum, and for the largest
# values, in all and for each.
INTERIOR_STEPS = 300
LARGEST_STEPS = 60
LARGEST_STEPS_EACH = 4
# Values that dominate the rest take only this many each.
FEWEST_STEPS_EACH = 3
# The calls that set up any Krylov solve, and that each triplet and each block adds.
SETUP_CALLS = 400
TRIPLET_CALLS = 60
BLOCK_CALLS = 60
# Keeping a run semi-orthogonal takes a pass over its basis in this share of its steps.
REORTHOGONALIZING_SHARE = 0.3
# A block run takes this many more blocks than the single run's vectors would fill,
# and solves its projected problem about this often.
EXTRA_BLOCKS = 16
BLOCK_TESTS = 4
# A long run's tests of all its pairs come to this many of the last.
FULL_TESTS = 4
# Converging takes this many times the steps that merely separate the values.
STEPS_PER_CROWD = 1.5
# At an edge of the spectrum, resolution grows with the square of the steps. There it
# takes this many times the root of the crowd.
EDGE_STEPS = 4
# A run that must grow by this factor anyway has no edge to fear.
BULK_RATIO = 50


def outlier_steps(problem: Problem) -> float:
    """Return the usual length of a run for values that stand apart from the rest."""
    return LARGEST_STEPS + LARGEST_STEPS_EACH * problem.likely_count


def fewest_steps(problem: Problem) -> float:
    """Return the length of a run on ``A^H A`` that goes well."""
    if problem.selection.wants_largest:
        return FEWEST_STEPS_EACH * problem.likely_count
    return STEPS_PER_CROWD * outlier_steps(problem)


def expected_steps(problem: Problem) -> float:
    """Return a first guess at the length of a run on ``A^H A``."""
    steps = (
        outlier_steps(problem) if problem.selection.wants_largest else INTERIOR_STEPS
    )
    return min(steps, 2 * problem.operator.columns)


def predicted_steps(problem: Problem, trend: Trend) -> float:
    """Predict a run's length from how many values share a Ritz value so far."""
    if problem.selection.wants_largest:
        return expected_steps(problem)
    columns = problem.operator.columns
    ratio = STEPS_PER_CROWD * columns * trend.density(trend.steps)
    if ratio < BULK_RATIO:
        # The target may lie in a gap, and the wanted values be crowded at its edge.
        crowd = columns * trend.density_beside()
        ratio = max(ratio, min(STEPS_PER_CROWD * crowd, EDGE_STEPS * math.sqrt(crowd)))
    steps = max(trend.steps * (1 + ratio), min(fewest_steps(problem), 2 * columns))
    return min(steps, most_steps(columns))


def vectors_seconds(problem: Problem, steps: float) -> float:
    """Return the cost of testing a run's wanted pairs, and of making their vectors."""
    costs, count = problem.operator.costs, problem.likely_count
    terms = count * steps * problem.operator.columns * _weight(problem)
    return FULL_TESTS * costs.full_test(count, steps) + costs.gemm_term * terms


def products_seconds(problem: Problem, products: int, width: int) -> float:
    """Return what so many products have cost, in the steps of a run of this width."""
    operator = problem.operator
    if width == 1:
        return products / 2 * operator.step_seconds
    return products / 2 * (operator.backend.block_seconds(width) / width)


def _plain_seconds(problem: Problem) -> float:
    """Return what a Lanczos solve will take on the products as they are."""
    operator, steps = problem.operator, expected_steps(problem)
    passes = REORTHOGONALIZING_SHARE * steps**2 * problem.selection.wants_largest
    reading = passes * _entries(problem) * operator.costs.dense_entry
    return _setup_seconds(problem) + steps * operator.step_seconds + reading


def lanczos_seconds(problem: Problem) -> float:
    """Return the least that a Lanczos solve will take."""
    operator, steps = problem.operator, expected_steps(problem)
    costs, square, saving = operator.costs, _entries(problem) * operator.columns, 0.0
    each = costs.dense_entry * square / 2 + costs.step(operator.columns)
    may_square = operator.backend.has_entries and 8 * square <= operator.limits.copy
    if may_square and each < operator.step_seconds:
        # A long run multiplies by the Gram matrix instead, once it knows the norm.
        is_late = not problem.selection.wants_largest
        saving = (steps - NORM_STEPS * is_late) * (operator.step_seconds - each)
        saving = max(saving - operator.backend.dense_gram_seconds, 0.0)
    return _plain_seconds(problem) - saving


def block_seconds(problem: Problem, width: int) -> float:
    """Return the least that a Lanczos solve with blocks of this width will take."""
    operator, count = problem.operator, problem.likely_count
    costs, steps, entries = operator.costs, expected_steps(problem), _entries(problem)
    blocks = steps / width + EXTRA_BLOCKS
    if operator.backend.is_opaque:
        # Its products may outweigh all else, so only they are compared.
        products = blocks * operator.backend.block_seconds(width)
        return (
            _plain_seconds(problem) * products / (steps * operator.backend.gram_seconds)
        )
    size = min(blocks * width, BASIS_RATIO * count + SPARE_BLOCKS * width)
    per_entry = costs.dense_entry + width * costs.gemm_term * math.sqrt(
        _weight(problem)
    )
    own = (
        costs.call * BLOCK_CALLS
        + width * costs.step(entries)
        + size * entries * per_entry
    )
    tests = BLOCK_TESTS * costs.eigh(size) * _weight(problem)
    stepping = blocks * (operator.backend.block_seconds(width) + own)
    return _setup_seconds(problem) + stepping + tests


def extraction_seconds(problem: Problem) -> float:
    """Return the cost of making and measuring the triplets from their right vectors."""
    operator, count = problem.operator, math.ceil(problem.likely_count)
    entries = (operator.rows + operator.columns) * count * operator.dtype.itemsize / 8
    dense = entries * (operator.costs.step_entry + 2 * count * operator.costs.gemm_term)
    return operator.backend.block_seconds(count) + dense


def range_finder_seconds(problem: Problem, width: int) -> float:
    operator = problem.operator
    lapack = operator.costs.qr_term * operator.rows * width**2 * _weight(problem)
    return operator.backend.block_seconds(width) / 2 + lapack


def svd_seconds(problem: Problem) -> float:
    """Return the cost of the whole SVD; infinite beyond the limits."""
    operator = problem.operator
    if dense_bytes(operator) > operator.limits.dense:
        return math.inf
    lapack = operator.costs.svd(operator.rows, operator.columns)
    return _weight(problem) * lapack + _reading_seconds(problem)


def gram_seconds(problem: Problem) -> float:
    """Return the cost of the triplets from the Gram matrix, if that applies."""
    operator, backend = problem.operator, problem.operator.backend
    if problem.known:
        return math.inf
    costs, size = operator.costs, operator.columns
    vectors = _weight(problem) * costs.eigenvectors(size, problem.likely_count)
    if backend.reduction is not None:
        return vectors
    if backend.has_entries:
        # The matrix, the vectors and their workspace, all in double precision.
        memory = 3.0 * 8 * (1 + (operator.dtype.kind == "c")) * operator.columns**2
        forming = backend.dense_gram_seconds
    else:
        memory, terms = dense_bytes(operator), operator.rows * operator.columns**2 / 2
        forming = _reading_seconds(problem) + operator.costs.gemm_term * terms
    if memory > operator.limits.dense:
        return math.inf
    return forming + _weight(problem) * costs.reduction(size) + vectors


def _setup_seconds(problem: Problem) -> float:
    calls = SETUP_CALLS + TRIPLET_CALLS * problem.likely_count
    return problem.operator.costs.call * calls


def _entries(problem: Problem) -> float:
    """Return the size of a short vector, in real numbers of double precision."""
    return problem.operator.columns * problem.operator.dtype.itemsize / 8


def _weight(problem: Problem) -> float:
    """Return how much longer dense arithmetic takes than for real numbers."""
    return 3.0 if problem.operator.dtype.kind == "c" else 1.0


def _reading_seconds(problem: Problem) -> float:
    """Return the cost of a dense copy; infinite if the matrix must stay where it is."""
    operator, backend = problem.operator, problem.operator.backend
    copying = operator.costs.step_entry * 2 * operator.rows * operator.columns
    if backend.has_entries:
        return copying
    needed = operator.products + operator.columns + 2 * problem.likely_count
    if backend.is_remote or needed > (problem.settings.max_products or math.inf):
        return math.inf
    return copying + operator.columns / 2 * backend.gram_seconds
