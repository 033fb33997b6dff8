"""What a finished solver's subspace is still good for: it shortens the check's search.

Each function here makes a solver's vectors and the recycled data in one pass over the
basis, which can then be freed.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice
from typing import TypeAlias

import numpy as np

from ..attempts import Attempt
from ..events import Steps
from ..linalg.arrays import Array, random_block
from ..linalg.tridiagonal import RitzPair, Tridiagonal
from ..policy import sizes
from ..policy.choices import search_columns
from ..solvers.block_lanczos import ConvergedBlock
from ..solvers.converged import Converged
from ..transforms.base import Transform
from .tear import Tear

# Ritz pairs beyond the wanted ones that may become guards; a block has twice as many.
GUARD_COUNT = 16
# Rounding mixes a value with one this many roundings away by too little to hide it.
TIE_ROUNDINGS = 64


@dataclass(frozen=True)
class Guards:
    """Half-converged Ritz pairs beyond the wanted ones, which a search deflates."""

    eigenvalues: Array
    residuals: Array
    vectors: Array
    # A search that takes more steps than this has probably met a missed value.
    steps: int


@dataclass(frozen=True)
class Continuation:
    """An orthogonal run from a random start, which the check may take further."""

    tridiagonal: Tridiagonal
    advance: Callable[[int, float], tuple[list[float], list[float]]]


Recycled: TypeAlias = Guards | Tear | Continuation


def from_lanczos(
    converged: Converged, rng: np.random.Generator
) -> Steps[tuple[Attempt, Recycled | None]]:
    transform, run, pairs = converged.transform, converged.run, converged.pairs
    problem = transform.problem
    least = problem.selection.missing(transform.locked.values)
    is_last = len(pairs) >= least or not problem.selection.has_fixed_count
    if not (pairs and is_last and problem.settings.check and transform.stride == 1):
        return converged.attempt((yield from converged.vectors())), None
    if not (transform.is_dominant and run.is_orthogonal):
        return (yield from _with_guards(converged))
    if not _can_check_itself(converged):
        return _with_tear(converged, rng)
    continuation = Continuation(converged.ritz.tridiagonal, run.advance)
    return converged.attempt((yield from converged.vectors())), continuation


def from_block(converged: ConvergedBlock) -> tuple[Attempt, Guards]:
    ritz, count, transform = converged.ritz, converged.count, converged.transform
    size = len(ritz.squares)
    offered = range(count, min(count + 2 * GUARD_COUNT, size)) if count else ()
    is_useful = _guard_test(transform, ritz.squares[count - 1])
    further = [i for i in offered if is_useful(ritz.squares[i], ritz.residuals[i])]
    attempt, vectors = converged.attempt(further)
    squares, residuals = ritz.squares[further], ritz.residuals[further]
    scale = float(ritz.squares.max())
    return attempt, _guards(transform, scale, squares, residuals, vectors, size)


def _can_check_itself(converged: Converged) -> bool:
    """Tell whether the run, taken further, would be a search of the window.

    It sees its own values, so it can clear only a window that holds none of them.
    That is so where a single value is wanted.
    """
    transform, problem = converged.transform, converged.transform.problem
    is_single = problem.selection.count == search_columns(transform) == 1
    if not (is_single and converged.ritz.is_random):
        return False
    value, scale = converged.pairs[0].value, converged.run.scale
    slack = transform.slack(value, problem.tie_margin(transform.value(value)))
    return TIE_ROUNDINGS * transform.hidden_residual(value, scale) < slack


def _with_tear(converged: Converged, rng: np.random.Generator) -> tuple[Attempt, Tear]:
    transform, ritz, pairs = converged.transform, converged.ritz, converged.pairs
    operator = transform.problem.operator
    shape = operator.columns, search_columns(transform)
    coordinates = converged.run.coordinates(pairs, ritz.tridiagonal)
    others = random_block(rng, shape, operator.dtype)
    vectors, last_two, starts = converged.run.apart(coordinates, others)
    tear = Tear(
        tridiagonal=ritz.tridiagonal,
        rounding=ritz.rounding,
        eigenvalues=[pair.value for pair in pairs],
        residuals=[pair.residual for pair in pairs],
        remaining=transform.locked.remaining - len(pairs),
        last_two=last_two,
        starts=starts,
    )
    return converged.attempt(converged.split(coordinates, vectors)), tear


def _with_guards(converged: Converged) -> Steps[tuple[Attempt, Guards]]:
    transform, run, count = converged.transform, converged.run, len(converged.pairs)
    further = _further_pairs(converged)
    coordinates = run.coordinates(converged.pairs + further, converged.ritz.tridiagonal)
    vectors = yield from run.rebuilt(coordinates, transform.step)
    eigenvalues = np.array([pair.value for pair in further])
    residuals = np.array([pair.residual for pair in further])
    guards = _guards(
        transform, run.scale, eigenvalues, residuals, vectors[:, count:], len(run)
    )
    wanted = converged.split(coordinates[:, :count], vectors[:, :count])
    return converged.attempt(wanted), guards


def _further_pairs(converged: Converged) -> list[RitzPair]:
    """Return the next Ritz pairs that a search of the remaining window may deflate."""
    transform, ritz, count = converged.transform, converged.ritz, len(converged.pairs)
    fitting = sizes.filtered_block(transform.problem.operator) // 2
    most = count + min(GUARD_COUNT, ritz.tridiagonal.size // 4, fitting)
    if transform.locked.remaining <= most:
        return []
    is_useful = _guard_test(transform, converged.pairs[-1].value)
    pairs = (found.pair for found in islice(ritz.nearest(most), count, most))
    return [pair for pair in pairs if is_useful(pair.value, pair.residual)]


def _guard_test(transform: Transform, last: float) -> Callable[[float, float], bool]:
    """Return a test, of an eigenvalue beyond the last wanted one and its residual, that
    tells whether the pair may prove fit to deflate.
    """
    slack = transform.slack(last, transform.problem.tie_margin(transform.value(last)))
    return lambda eigenvalue, residual: residual**2 < slack * abs(eigenvalue - last)


def _guards(
    transform: Transform,
    scale: float,
    eigenvalues: Array,
    residuals: Array,
    vectors: Array,
    steps: int,
) -> Guards:
    """Return pairs from a run of this scale, with residuals that allow for rounding.

    Nothing measures them afresh, and one that is trusted too far can hide a value.
    """
    hidden = [transform.hidden_residual(x, scale) for x in eigenvalues.tolist()]
    return Guards(eigenvalues, residuals + hidden, vectors, steps)
