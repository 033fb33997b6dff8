"""Locking: how a solver's vectors come to join the found triplets."""

import numpy as np

from ..kernels import rayleigh_ritz
from ..linalg.arrays import Array, column_lengths, joined, length, random_block
from ..operators.operator import Operator
from ..problem import Locked, Problem, Triplets
from ..states import State, Steps, Vectors
from .context import Context
from .refinement import Corrector, falls_short, refine

# What squaring leaves of ``norm(A v)`` for a null vector, in multiples of the aim.
NEARLY_NULL = 100


def locked(problem: Problem, found: Triplets | None = None) -> Locked:
    """Return what a solver must deflate: the known triplets, and any found ones."""
    known = problem.known or Triplets.none(problem.operator)
    found = found or Triplets.none(problem.operator)
    return Locked((known.u, found.u), (known.v, found.v), found.s)


def lock(
    problem: Problem,
    context: Context,
    found: Triplets,
    vectors: Vectors,
    corrector: Corrector | None,
) -> Steps[tuple[Triplets, Triplets]]:
    """Return the found triplets with what some vectors add, and those that fell short.

    Without a corrector nothing is refined.
    """
    operator, deflated = problem.operator, locked(problem, found)
    if not vectors.right.size:
        return found, found[:0]
    if vectors.is_complete and vectors.left is not None and not problem.known:
        new = rayleigh_ritz.measure(operator, vectors.left, vectors.right)
    elif vectors.images is not None:
        new = rayleigh_ritz.from_images(
            operator, vectors.right, vectors.images, deflated, context.rng
        )
    else:
        null = problem.aim() / 2 if corrector else 0.0
        new = rayleigh_ritz.extract(
            operator, vectors.left, vectors.right, deflated, context.rng, null
        )
    if (new.residuals <= problem.limits(new.s)).all():
        return found + new, Triplets.none(operator)
    # Corrections cannot take a mixture apart, and are slow to show it.
    is_mixed = (new.s > NEARLY_NULL * problem.aim()) & (new.s < vectors.resolution)
    if corrector is not None and not is_mixed.any():
        new = yield from refine(problem, context, new, deflated, corrector)
    if not (short := falls_short(problem, new)).any():
        return found + new, Triplets.none(operator)
    inherited = problem.limit() + 2 * length(found.residuals)
    if found and (short & (new.residuals <= inherited)).any():
        # Found triplets have passed on errors, which a joint extraction removes.
        is_near = ~short | (new.residuals <= inherited)
        rest, both = new[~is_near], found + new[is_near]
        both = yield from reconcile(problem, context, both, corrector)
        short = falls_short(problem, both)
        return both[~short], both[short] + rest
    return found + new[~short], new[short]


def reconcile(
    problem: Problem, context: Context, triplets: Triplets, corrector: Corrector | None
) -> Steps[Triplets]:
    """Return the best triplets in the spans of some that were found apart."""
    operator, deflated = problem.operator, locked(problem)
    u, v = (x.astype(operator.dtype, order="F") for x in (triplets.u, triplets.v))
    triplets = rayleigh_ritz.from_both(operator, u, v, deflated, context.rng)
    if corrector is None:
        return triplets
    return (yield from refine(problem, context, triplets, deflated, corrector))


def together(operator: Operator, context: Context, triplets: Triplets) -> Triplets:
    """Make the slices of a stopped interval orthogonal to each other."""
    operator = operator.in_double()
    none = Triplets.none(operator)
    u, v = (x.astype(operator.dtype, order="F") for x in (triplets.u, triplets.v))
    deflated = Locked((none.u,), (none.v,), none.s)
    return rayleigh_ritz.from_both(operator, u, v, deflated, context.rng)


def with_estimates(
    problem: Problem, context: Context, found: Triplets, leads: list[Array]
) -> Triplets:
    """Return the best found triplets, filled up from unconverged right vectors."""
    operator, selection = problem.operator, problem.selection
    best = found[np.sort(selection.choose(found.s))]
    if selection.has_fixed_count:
        missing = min(selection.count - len(best), locked(problem, found).remaining)
        shape = operator.columns, missing
        leads = [*leads, random_block(context.rng, shape, operator.dtype)]
    for lead in leads:
        if selection.is_filled(best.s):
            break
        v = joined(lead[:, : selection.count].astype(operator.dtype))
        v = v[:, column_lengths(v) > 0]
        new = rayleigh_ritz.extract(
            operator, None, v, locked(problem, best), context.rng
        )
        # An estimate may have converged to a value that was not asked for.
        chosen = selection.choose(np.r_[best.s, new.s]) - len(best)
        best += new[np.sort(chosen[chosen >= 0][: selection.count - len(best)])]
    return best


def promote(problem: Problem, context: Context, found: Triplets) -> Steps[Triplets]:
    """Return triplets that were found in single precision as good ones in double."""
    if not found:
        return Triplets.none(problem.operator)
    found = yield from reconcile(problem, context, found, Corrector())
    return found[~falls_short(problem, found)]


def sort_start(
    problem: Problem, context: Context, start: Array
) -> Steps[tuple[Triplets, Array | None]]:
    """Return the start's converged triplets, and the others' right vectors."""
    selection, width = problem.selection, start.shape[1]
    # The best column and one at an end show whether any has converged. Among the
    # largest values the best stands at an end too.
    best = problem.method.best_start
    leaders = [best, 0] if best is not None and 0 < best < width - 1 else [0, -1]
    has_leaders = best is not None or selection.wants_largest
    if has_leaders and len(leaders) < width <= selection.count:
        found, _ = yield from _sorted(problem, context, start[:, leaders])
        if not found:
            return found, start
    return (yield from _sorted(problem, context, start))


def _sorted(
    problem: Problem, context: Context, start: Array
) -> Steps[tuple[Triplets, Array | None]]:
    operator, selection, width = problem.operator, problem.selection, start.shape[1]
    yield State(products=2 * width)
    v = start.astype(operator.dtype, order="F")
    triplets = rayleigh_ritz.extract(operator, None, v, locked(problem), context.rng)
    triplets = triplets[selection.order(triplets.s)[: selection.count]]
    converged = triplets.residuals <= problem.limits(triplets.s)
    return triplets[converged], None if converged.all() else triplets[~converged].v
