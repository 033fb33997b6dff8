"""The promises of docs/guarantees.md, one to a function, judged by a dense SVD."""

import numpy as np
from matrices import in_double

EPS = np.finfo(float).eps

# What the dense SVD and these products may themselves get wrong, relative to the norm.
DOUBT = 20 * EPS


class BrokenPromise(AssertionError):
    pass


def promise(holds, otherwise):
    if not holds:
        raise BrokenPromise(otherwise)


def tolerance(problem, rtol):
    """Return the promised residual; that of single precision is "about" 2.5e-6."""
    return problem.norm * (rtol or (2.6e-6 if problem.is_single else 1e-13))


def tie(problem):
    return problem.norm * (2e-6 if problem.is_single else 3e-13)


def plain_vectors(problem, result):
    u, v = in_double(result.u), in_double(result.vh).conj().T
    return (u, v) if problem.roots is None else map(np.dot, problem.roots, (u, v))


def residuals(problem, result):
    unit = problem.norm or 1
    (u, v), A, s = (
        plain_vectors(problem, result),
        problem.truth / unit,
        in_double(result.s) / unit,
    )
    return unit * np.linalg.norm(np.r_[A @ v - u * s, A.conj().T @ u - v * s], axis=0)


def is_well_formed(problem, result):
    (m, n), k = problem.truth.shape, len(result.s)
    promise((result.u.shape, result.vh.shape) == ((m, k), (k, n)), "wrong shapes")
    promise((result.s.dtype == np.float32) == problem.is_single, "wrong precision")
    promise((np.diff(result.s, prepend=0) >= 0).all(), "values out of order")
    promise(result.norm <= problem.norm + tolerance(problem, 0), "norm from above")


def is_accurate(problem, result, limit):
    worst = residuals(problem, result).max(initial=0)
    promise(
        worst <= limit + DOUBT * problem.norm, f"residual {worst:.2g} for {limit:.2g}"
    )


def tells_its_residuals(problem, result):
    # An operator in single precision gets, and so measures, rounded vectors.
    doubt = 4e-7 if problem.is_single and not problem.has_entries else 5e-14
    excess = (residuals(problem, result) - 1.05 * result.residuals).max(initial=0)
    promise(excess <= doubt * problem.norm, f"residuals understated by {excess:.2g}")


def is_orthonormal(problem, *blocks):
    for x in blocks:
        error = abs(x.conj().T @ x - np.eye(x.shape[1])).max(initial=0)
        promise(error <= (2e-5 if problem.is_single else 1e-12), f"overlap {error:.1e}")


def misses_no_value(problem, found, candidates, which, limit):
    """Hold that these are the nearest of the candidates, but for ties."""
    target = {"LM": problem.norm, "SM": 0}.get(which, which)
    if target >= problem.norm:
        target = problem.norm
    ours, theirs = (np.sort(abs(in_double(x) - target)) for x in (found, candidates))
    error = abs(ours - theirs[: len(ours)]).max(initial=0)
    allowed = 2 * limit + tie(problem) + DOUBT * problem.norm
    promise(error <= allowed, f"values off by {error:.2g}, for {allowed:.2g}")


def are_distinct_values(problem, found, candidates, limit):
    """Hold that each found value stands for another of the candidates."""
    slack, place = 2 * limit + tie(problem) + DOUBT * problem.norm, 0
    for value in np.sort(in_double(found)):
        place = max(place, np.searchsorted(candidates, value - slack)) + 1
        is_matched = place <= len(candidates) and candidates[place - 1] <= value + slack
        promise(is_matched, f"{value:.6g} was not asked for, or not so often")


def between(problem, low, high, slack):
    slack += DOUBT * problem.norm * np.sign(slack)
    return problem.values[
        (low - slack <= problem.values) & (problem.values <= high + slack)
    ]


def counts(count, least, most):
    promise(least <= count <= most, f"{count} values, for {least} to {most}")


def nullities(problem, rcond):
    """Return the least and the most values that may count as zero."""
    eps, floor = (2.0**-23, 9.5e-7) if problem.is_single else (EPS, 1e-13)
    is_rough = problem.is_single and not problem.has_entries
    low = high = rcond
    if rcond is None:
        low, high = (
            max(eps * max(problem.truth.shape), x)
            for x in (floor, 2.6 * floor if is_rough else floor)
        )
    doubt = 3e-7 if is_rough else DOUBT
    cutoffs = problem.norm * np.array(
        [low * (1 - 1e-6) - doubt, high * (1 + 1e-6) + doubt]
    )
    return np.searchsorted(problem.values, cutoffs, "right")


def pages_are_orthogonal(problem, results):
    """A vector errs by its residual over a gap, and no accurate one can follow it."""
    v = np.hstack([list(plain_vectors(problem, x))[1] for x in results])
    s, residuals = (
        np.concatenate([getattr(x, name) for x in results]).astype(float)
        for name in ("s", "residuals")
    )
    gaps = np.maximum(abs(s - s[:, None]), 1e-6 * problem.norm) + np.finfo(float).tiny
    forced = (residuals + residuals[:, None]) / gaps
    allowed = 2e-5 if problem.is_single else np.maximum(forced, 1e-10)
    overlaps = abs(v.conj().T @ v - np.eye(len(s)))
    promise((overlaps <= allowed).all(), f"overlap {overlaps.max():.1e}")


def keeps_its_budget(result, budget, k):
    # Locking, which cannot be cut short, measures up to twice the triplets twice.
    promise(
        result.products <= budget + 8 * k + 8, f"{result.products} products of {budget}"
    )


def names_its_work(result, options):
    promise(
        result.solver != "shift-invert" or result.solves, "shift-invert without solves"
    )
    is_forbidden = options.get("factorize") is False or options.get("solver") in (
        "lanczos",
        "filter",
    )
    promise(not (is_forbidden and result.solves), "a forbidden factorisation")
    is_checked = options.get("check", True)
    promise((result.completeness != "unchecked") == is_checked, "wrong completeness")
    work = [step.products + step.solves for step in result.history]
    promise(work == sorted(work), "a history that runs backwards")


def repeats_its_bits(first, second):
    parts = (
        x
        if isinstance(x, np.ndarray | int | float)
        else np.r_[x.u.ravel(), x.s, x.vh.ravel()]
        for x in (first, second)
    )
    promise(np.array_equal(*parts), "a seeded call does not repeat")
