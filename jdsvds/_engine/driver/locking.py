"""Locking: how a solver's vectors come to join the found triplets."""

from collections.abc import Sequence

import numpy as np

from ..attempts import Vectors
from ..call import Call
from ..events import Steps
from ..kernels import rayleigh_ritz
from ..linalg.arrays import Array, column_lengths, joined, length, random_block
from ..operators.operator import Operator
from ..problem import Locked, Problem, Triplets
from .refinement import Corrector, falls_short, refine

# What squaring leaves of ``norm(A v)`` for a null vector, in multiples of the aim.
NEARLY_NULL = 100


def lock(
    problem: Problem,
    call: Call,
    found: Triplets,
    vectors: Vectors,
    corrector: Corrector | None,
    are_exact: bool = False,
) -> Steps[tuple[Triplets, Triplets]]:
    """Return the found triplets with what some vectors add, and those that fell short.

    Without a corrector nothing is refined. LAPACK's vectors ``are_exact``, and need
    only be measured.
    """
    operator, deflated = problem.operator, problem.locked(found)
    if not vectors.right.size:
        return found, found[:0]
    if are_exact and vectors.left is not None and not problem.known:
        new = rayleigh_ritz.measure(operator, vectors.left, vectors.right)
    elif vectors.images is not None:
        new = rayleigh_ritz.from_images(
            operator, vectors.right, vectors.images, deflated, call.rng
        )
    else:
        null = problem.aim() / 2 if corrector else 0.0
        new = rayleigh_ritz.extract(
            operator, vectors.left, vectors.right, deflated, call.rng, null
        )
    if (new.residuals <= problem.limits(new.s)).all():
        return found + new, Triplets.none(operator)
    if problem.start is not None:
        # A start in the null space shows nothing of the norm, which sets the tolerance.
        yield from call.estimate_norm_roughly()
    # Corrections cannot take a mixture apart, and are slow to show it.
    is_mixed = (new.s > NEARLY_NULL * problem.aim()) & (new.s < vectors.resolution)
    if corrector is not None and not is_mixed.any():
        new = yield from refine(problem, call, new, deflated, corrector)
    if not (short := falls_short(problem, new)).any():
        return found + new, Triplets.none(operator)
    inherited = problem.limit() + 2 * length(found.residuals)
    if found and (short & (new.residuals <= inherited)).any():
        # Found triplets have passed on errors, which a joint extraction removes.
        is_near = ~short | (new.residuals <= inherited)
        rest = new[~is_near]
        both = yield from reconcile(problem, call, [found, new[is_near]], corrector)
        short = falls_short(problem, both)
        return both[~short], both[short] + rest
    return found + new[~short], new[short]


def reconcile(
    problem: Problem, call: Call, parts: Sequence[Triplets], corrector: Corrector | None
) -> Steps[Triplets]:
    """Return the best triplets in the spans of some that were found apart."""
    operator, deflated = problem.operator, problem.locked()
    u, v = _copied(operator, parts)
    triplets = rayleigh_ritz.from_both(operator, u, v, deflated, call.rng)
    if corrector is None:
        return triplets
    return (yield from refine(problem, call, triplets, deflated, corrector))


def together(operator: Operator, call: Call, parts: Sequence[Triplets]) -> Triplets:
    """Make the slices of a stopped interval orthogonal to each other."""
    operator = operator.in_double()
    none = Triplets.none(operator)
    u, v = _copied(operator, parts)
    deflated = Locked((none.u,), (none.v,), none.s)
    return rayleigh_ritz.from_both(operator, u, v, deflated, call.rng)


def _copied(operator: Operator, parts: Sequence[Triplets]) -> tuple[Array, Array]:
    sides = [x.u for x in parts], [x.v for x in parts]
    u, v = (joined(*side).astype(operator.dtype, "F", copy=False) for side in sides)
    return u, v


def with_estimates(
    problem: Problem, call: Call, found: Triplets, leads: list[Array]
) -> Triplets:
    """Return the best found triplets, filled up from unconverged right vectors."""
    operator, selection = problem.operator, problem.selection
    counters = operator.counters
    best = found[np.sort(selection.choose(found.s))]
    if selection.has_fixed_count:
        missing = min(selection.count - len(best), problem.locked(found).remaining)
        shape = operator.columns, missing
        leads = [*leads, random_block(call.rng, shape, operator.dtype)]
    for lead in leads:
        if selection.is_filled(best.s) or operator.products >= counters.allowance:
            break
        v = joined(
            lead[:, : counters.affordable(selection.count, 2)].astype(operator.dtype)
        )
        v = v[:, column_lengths(v) > 0]
        new = rayleigh_ritz.extract(operator, None, v, problem.locked(best), call.rng)
        # An estimate may have converged to a value that was not asked for.
        chosen = selection.choose(np.r_[best.s, new.s]) - len(best)
        best += new[np.sort(chosen[chosen >= 0][: selection.count - len(best)])]
    return best


def promote(problem: Problem, call: Call, found: Triplets) -> Steps[Triplets]:
    """Return triplets that were found in single precision as good ones in double."""
    if not found:
        return Triplets.none(problem.operator)
    found = yield from reconcile(problem, call, [found], Corrector())
    return found[~falls_short(problem, found)]
