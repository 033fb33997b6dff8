"""How many vectors each solver may hold, within the budgets of memory."""

import math

from ..operators.operator import Operator
from ..problem import Problem

# The directions of Jacobi-Davidson's space, as in the paper.
JDSVD_SIZE = 20
# A restart must keep one vector and have room for another.
LEAST_SIZE = 3
# Even for the longest vectors, a smaller space costs too many steps.
SMALL_SIZE = 8
# Generalised Davidson has between so many vectors and twice that, and within those
# bounds so many for each triplet. A wanted cluster then survives a restart, which saves
# a third of the products for 20 values.
DAVIDSON_SIZE = 32
DAVIDSON_SIZE_EACH = 3

# A block basis restarts at so many vectors for each wanted one, and some blocks more.
BASIS_RATIO = 3
SPARE_BLOCKS = 12
# Restarts cost a few steps, which matters more where each is a round trip.
REMOTE_SPARE_BLOCKS = 36
# The least number of blocks beyond the wanted vectors with which a run can work.
FEWEST_BLOCKS = 3

# The range finder's first block, which shows whether the values decay fast enough.
FIRST_RANGE_COLUMNS = 32
# Its block may have this many columns for each triplet, and so many more.
RANGE_COLUMNS_EACH = 2
SPARE_RANGE_COLUMNS = 96
# A block that is filtered or factorised needs room for this many copies of itself.
BLOCK_COPIES = 4


def jdsvd_space(problem: Problem) -> int:
    return _space(problem, JDSVD_SIZE, jdsvd_entries(problem.operator))


def jdsvd_entries(operator: Operator) -> int:
    """Return the numbers that each direction of Jacobi-Davidson's space takes."""
    return operator.rows + 2 * operator.columns


def davidson_space(problem: Problem) -> int:
    # A preconditioner keeps bringing back the values below an interior target.
    wanted = DAVIDSON_SIZE_EACH * problem.likely_count
    wanted = math.inf if problem.selection.is_interior else wanted
    preferred = int(min(max(wanted, DAVIDSON_SIZE), 2 * DAVIDSON_SIZE))
    return _space(problem, preferred, 2 * problem.operator.columns)


def _space(problem: Problem, preferred: int, entries: int) -> int:
    operator = problem.operator
    fitting = int(operator.limits.basis // (entries * operator.dtype.itemsize))
    size = problem.settings.basis_size or min(preferred, max(fitting, SMALL_SIZE))
    return max(size, LEAST_SIZE)


def lanczos_basis(problem: Problem, vector_bytes: int) -> int:
    fitting = int(problem.operator.limits.basis // vector_bytes)
    return min(problem.settings.basis_size or fitting, fitting)


def is_short(operator: Operator) -> bool:
    """Tell whether a run's vectors are cheap to keep, and to keep orthogonal."""
    return operator.columns <= operator.limits.short_vector


def can_exhaust(problem: Problem) -> bool:
    """Tell whether a whole basis of the augmented matrix fits.

    Only a run that ends within N steps resolves a spectrum graded all the way.
    """
    operator = problem.operator
    each = (operator.rows + operator.columns) * operator.dtype.itemsize
    return 2 * operator.columns + 2 <= lanczos_basis(problem, each)


def block_basis(problem: Problem, remaining: int, width: int) -> int:
    """Return the most vectors of a block Lanczos run; zero if those are too few."""
    operator, selection = problem.operator, problem.selection
    # The projected matrix counts too.
    fitting = operator.vectors_within(operator.limits.basis)
    fitting = min(fitting, int(math.sqrt(operator.limits.basis) / 8))
    most = min(problem.settings.basis_size or fitting, fitting, remaining)
    if selection.has_fixed_count and selection.wants_largest:
        most = min(most, block_restart(problem, selection.count, width))
    needed = min(problem.likely_count + FEWEST_BLOCKS * width, remaining)
    return most if most >= needed else 0


def block_restart(problem: Problem, wanted: int, width: int) -> int:
    """Return the size at which a block run for the largest values restarts."""
    spare = REMOTE_SPARE_BLOCKS if problem.operator.backend.is_remote else SPARE_BLOCKS
    return BASIS_RATIO * wanted + spare * width


def filtered_block(operator: Operator) -> int:
    return operator.vectors_within(operator.limits.basis / BLOCK_COPIES)


def most_range_columns(count: float) -> float:
    return RANGE_COLUMNS_EACH * count + SPARE_RANGE_COLUMNS


def range_fits(problem: Problem, width: float) -> bool:
    operator = problem.operator
    size = BLOCK_COPIES * width * operator.rows * operator.dtype.itemsize
    return size <= operator.limits.basis and width < operator.columns


def dense_bytes(operator: Operator) -> float:
    """Return the bytes for the matrix, LAPACK's copy, U, V and the workspace."""
    columns = operator.columns
    return (3.0 * operator.rows + 5 * columns) * columns * operator.dtype.itemsize


def one_slice(problem: Problem, found: int) -> Problem:
    """Return as much of an interval as a solver that orthogonalises all should take."""
    operator, selection = problem.operator, problem.selection
    # The zero matrix has a single value, so there is nowhere to cut.
    if not (selection.is_interval and operator.norm):
        return problem
    return problem.with_count(
        min(selection.count, max(operator.limits.slice_count, found))
    )
