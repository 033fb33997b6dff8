"""Seeded calls of every function, with options drawn at random, before the oracles."""

import warnings
from contextlib import contextmanager
from types import SimpleNamespace

import matrices
import numpy as np
import oracles
from matrices import in_double, pick
from scipy import sparse
from scipy.sparse.linalg import spilu, splu
from thresholds import scaled_down

import jdsvds


class Case:
    """One problem, and the options of the calls about it."""

    def __init__(self, rng, problem, notes):
        self.rng, self.problem, self.notes = rng, problem, notes
        self.n, self.values = len(problem.values), problem.values
        self.k = notes["k"] = min(pick(rng, 1, 1, 2, 3, 6, 12, 30), self.n)
        self.options = options = {}
        solvers = "lanczos", "filter", "rhjdsvd", "hjdsvd", "dense", "shift-invert"
        if rng.random() < 0.45:
            options["solver"] = pick(rng, *solvers[: 5 + self._can_factorize()])
        solver = options.get("solver", "auto")
        if solver in ("auto", "rhjdsvd", "hjdsvd") and rng.random() < 0.3:
            name = pick(rng, "factorize", "factorize", "inner_tol")
            may = self._can_factorize() and bool(rng.integers(2))
            options[name] = may if name == "factorize" else pick(rng, 1e-3, 0.0)
        if rng.random() < 0.3:
            options["rtol"] = pick(
                rng, 1e-2, 1e-3, 1e-5, 3e-6, 1e-6 if problem.is_single else 1e-10
            )
        if solver != "dense" and rng.random() < 0.1:
            options["basis_size"] = self.k + pick(rng, 2, 8, 30)
        if rng.random() < 0.1:
            options["max_products"] = int(10 ** rng.uniform(1, 3))
        options.update(workers=pick(rng, 1, 1, 2), rng=int(rng.integers(1000)))
        if (
            solver.endswith("jdsvd")
            and not options.get("factorize")
            and options["rng"] % 3 == 0
        ):
            options["solver"] = "davidson"
        notes["options"] = dict(options)
        if problem.weights:
            options["weights"] = problem.weights
        self.limit = oracles.tolerance(problem, options.get("rtol"))
        self._stops_at = rng.integers(1, 20) if rng.random() < 0.06 else None
        self.repeats = rng.random() < 0.1

    def _can_factorize(self):
        return (
            self.problem.has_entries
            and self.notes["container"] in matrices.SPARSE_CONTAINERS
        )

    def value(self):
        """Return a point at, beside or between some values, often near an end."""
        rng, values = self.rng, self.values
        zeros = int((values < 1e-15 * self.problem.norm).sum())
        at = min(
            pick(rng, zeros, zeros + 2, rng.integers(self.n), self.n - self.k),
            self.n - 1,
        )
        near = values[at] * pick(
            rng, 1, 1 + 1e-9, 1 - 1e-7, rng.uniform(0.9, 1.1), 1e-2, 1e-8
        )
        return float(pick(rng, near, near, (values[at] + values[max(at - 1, 0)]) / 2))

    def which(self):
        self.notes["which"] = pick(
            self.rng, "LM", "LM", "SM", self.value(), self.value()
        )
        return self.notes["which"]

    def ends(self):
        low, high = sorted([self.value(), self.value()])
        self.notes["ends"] = (
            pick(self.rng, low, low, low, 0.0),
            pick(self.rng, high, high, high, np.inf),
        )
        return self.notes["ends"]

    def rcond(self):
        at = self.value() / (self.problem.norm or 1)
        self.notes["rcond"] = pick(
            self.rng, None, None, None, 1e-10, 1e-5, min(1.01 * at, 0.9)
        )
        return self.notes["rcond"]

    def ask(self, function, *arguments, candidates=None, **options):
        """Return a call's answer. If it stops, what it leaves must be right too."""
        options, seen = self.options | options, []

        def callback(step):
            seen.append(step)
            if len(seen) == self._stops_at:
                self.notes["stopped"] = True
                raise StopIteration

        try:
            answer = function(
                self.problem.given, *arguments, callback=callback, **options
            )
        except jdsvds.NoConvergence as error:
            if candidates is not None:
                self.judge(error.result, candidates)
            if function is jdsvds.partial_svd and "max_products" in options:
                oracles.keeps_its_budget(error.result, options["max_products"], self.k)
            raise
        if isinstance(answer, jdsvds.SVDResult):
            self.notes["solver"] = answer.solver
            self.judge(answer, candidates)
            oracles.names_its_work(answer, options)
            oracles.promise(
                answer.history == tuple(seen), "a step that no callback saw"
            )
        if self.repeats:
            oracles.repeats_its_bits(
                answer, function(self.problem.given, *arguments, **options)
            )
        return answer

    def judge(self, result, candidates):
        problem = self.problem
        oracles.is_well_formed(problem, result)
        oracles.is_accurate(problem, result, self.limit)
        oracles.tells_its_residuals(problem, result)
        oracles.is_orthonormal(problem, *oracles.plain_vectors(problem, result))
        oracles.are_distinct_values(problem, result.s, candidates, self.limit)

    def nearest(self, which, candidates=None, **options):
        candidates = self.values if candidates is None else candidates
        result = self.ask(
            jdsvds.partial_svd, self.k, which, candidates=candidates, **options
        )
        oracles.counts(len(result.s), self.k, self.k)
        if "known" not in options:
            oracles.misses_no_value(
                self.problem, result.s, candidates, which, self.limit
            )
        return result


def nearest(case):
    case.nearest(case.which())


def as_in_scipy(case):
    """Call `svds`, whose ``tol`` is squared and relative to each value."""
    which, tol = case.which(), pick(case.rng, 0, 1e-6, 1e-2)
    case.notes["tol"], options = tol, dict(case.options)
    if case.k == case.n or "rtol" in options:
        return case.nearest(which)
    named = {x: options.pop(x) for x in ("solver", "rng", "inner_tol") if x in options}
    u, s, vh = jdsvds.svds(
        case.problem.given, case.k, tol=tol, which=which, options=options, **named
    )
    result, limit = SimpleNamespace(u=u, s=s, vh=vh), max(case.limit, tol**2 * s[-1])
    oracles.is_accurate(case.problem, result, limit)
    oracles.is_orthonormal(case.problem, *oracles.plain_vectors(case.problem, result))
    return oracles.misses_no_value(case.problem, s, case.values, which, limit)


def pages(case):
    which, results = case.which(), []
    for _ in range(min(3, case.n // case.k)):
        results.append(case.nearest(which, known=results))
    found = np.concatenate([result.s for result in results])
    oracles.misses_no_value(case.problem, found, case.values, which, case.limit)
    if "rtol" not in case.options:
        oracles.pages_are_orthogonal(case.problem, results)


def started(case):
    """Start from vectors that may be exact, and yet not the wanted ones."""
    rng, truth = case.rng, case.problem.truth
    u, _, vh = np.linalg.svd(truth / (case.problem.norm or 1), full_matrices=False)
    vectors = u if truth.shape[0] < truth.shape[1] else vh.conj().T
    first, noise = pick(rng, 0, 1, case.n - case.k), pick(rng, 0, 1e-9, 1e-3)
    start = np.roll(vectors, -first, axis=1)[:, : pick(rng, 1, case.k)]
    start = pick(
        rng, start + noise * rng.standard_normal(start.shape), start, np.ones(case.n)
    )
    case.nearest(
        case.which(), start=None if case.options.get("solver") == "dense" else start
    )


def with_own_lu(case):
    truth, options = case.problem.truth, case.options
    is_regular = (
        case.values[0] > 1e-7 * case.problem.norm and truth.shape[0] == truth.shape[1]
    )
    if not is_regular or options.get("solver") in (
        "lanczos",
        "filter",
        "dense",
        "shift-invert",
    ):
        return case.nearest("SM")
    options.pop("factorize", None), options.pop("inner_tol", None)
    case.notes["lu"] = name = pick(case.rng, "inverse", "preconditioner")
    if options.get("solver") == "davidson":
        case.notes["lu"] = name = "preconditioner"
    factorize = splu if name == "inverse" else spilu
    return case.nearest("SM", **{name: factorize(sparse.csc_array(truth))})


def nonzero(case):
    rcond = case.rcond()
    least, most = oracles.nullities(case.problem, rcond)
    if least == most <= case.n - case.k:
        case.nearest(
            "SM", case.values[most:], nonzero=rcond or True if rcond != 0 else 0.0
        )


def in_interval(case, count, low, high):
    least = oracles.between(
        case.problem, low, high, case.limit / 10 * (not case.problem.is_single) - 1e-300
    )
    oracles.counts(
        count, len(least), len(oracles.between(case.problem, low, high, 3 * case.limit))
    )


def interval(case):
    low, high = case.ends()
    candidates = oracles.between(case.problem, low, high, 3 * case.limit)
    result = case.ask(jdsvds.interval_svd, low, high, candidates=candidates)
    in_interval(case, len(result.s), low, high)


def count(case):
    low, high = case.ends()
    in_interval(case, case.ask(jdsvds.count_singular_values, low, high), low, high)


def rank(case):
    rcond = case.rcond()
    nullity = case.n - case.ask(jdsvds.matrix_rank, rcond)
    oracles.counts(nullity, *oracles.nullities(case.problem, rcond))


def null_space(case):
    problem, rcond, side = case.problem, case.rcond(), pick(case.rng, "right", "left")
    case.notes["side"] = side
    A = (problem.truth if side == "right" else problem.truth.conj().T) / (
        problem.norm or 1
    )
    basis = in_double(case.ask(jdsvds.null_space, rcond, side=side))
    nullity = basis.shape[1] - (A.shape[1] - case.n)
    oracles.counts(nullity, *oracles.nullities(problem, rcond))
    oracles.is_orthonormal(problem, basis)
    allowed = case.values[:nullity].max(initial=0) + oracles.tolerance(problem, 0)
    worst = np.linalg.norm(A @ basis, axis=0).max(initial=0) * problem.norm
    oracles.promise(
        worst <= allowed, f"a null vector maps to {worst:.2g}, for {allowed:.2g}"
    )


def condition(case):
    problem, found = case.problem, case.ask(jdsvds.condition_number)
    least, rtol = case.values[0] / (problem.norm or 1), case.options.get("rtol", 0)
    zero = 1e-6 if problem.is_single and not problem.has_entries else 1e-14
    allowed = zero + (2e-3 + 2 * rtol) * least
    oracles.promise(
        abs(1 / found - least) <= allowed, f"condition {found:.6g}, for 1 / {least:.6g}"
    )


def truncated(case):
    problem, rng = case.problem, case.rng
    shares, slack = (
        case.values[::-1] / (problem.norm or 1),
        4 * case.limit / (problem.norm or 1),
    )
    factor, options = pick(rng, 1, 1 - 1e-9, 1 + 1e-9, 0.99), {}
    if rng.random() < 0.5 or not problem.norm:
        options["cutoff"] = bar = min(shares[case.k - 1] * factor, 1) or 0.5
        least, most = ((shares >= bar + x).sum() for x in (slack, -slack))
    else:
        sums = np.cumsum(shares**2) / (shares**2).sum()
        options["energy"] = bar = min(sums[case.k - 1] * factor, 1)
        least, most = (
            np.searchsorted(sums, bar * (1 + x)) + 1 for x in (-2 * slack, 2 * slack)
        )
        if case.notes["container"] == "operator":
            options["frobenius_norm"] = problem.norm * np.linalg.norm(shares)
    case.notes.update(options)
    result = case.ask(jdsvds.truncated_svd, candidates=case.values, **options)
    oracles.counts(len(result.s), least, most)
    oracles.misses_no_value(problem, result.s, case.values, "LM", case.limit)


def by_place(case):
    which, skip = (
        pick(case.rng, "LM", "SM"),
        int(case.rng.integers(case.n - case.k + 1)),
    )
    case.notes.update(which=which, skip=skip)
    values = case.values[:: -1 if which == "LM" else 1][skip : skip + case.k]
    result = case.ask(
        jdsvds.partial_svd, case.k, which, candidates=case.values, skip=skip
    )
    worst, norm = abs(result.s - np.sort(values)).max(), case.problem.norm
    allowed = 2 * case.limit + oracles.tie(case.problem) + oracles.DOUBT * norm
    oracles.promise(worst <= allowed, f"values off by {worst:.2g}")


WEIGHABLE = *3 * [nearest], as_in_scipy, pages, nonzero, interval, interval, truncated
QUESTIONS = *WEIGHABLE, started, with_own_lu, count, rank, null_space, condition


@contextmanager
def _strictly(rng, notes):
    with scaled_down(rng, notes), warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", "The values of A have no gap")
        yield


def _pose(question, case):
    case.notes["question"] = question.__name__
    try:
        question(case)
    except jdsvds.NoConvergence:
        if not ("stopped" in case.notes or "max_products" in case.options):
            raise


def run(seed, notes, largest=120):
    """Judge one case, and describe it in the notes. It may raise `NoConvergence`."""
    rng = np.random.default_rng(seed)
    question = pick(rng, *QUESTIONS)
    with _strictly(rng, notes):
        problem = matrices.problem(
            rng, largest, question in WEIGHABLE, jdsvds.centered, notes
        )
        _pose(question, Case(rng, problem, notes))


def run_pipeline(seed, notes, largest=120):
    """Do the same for three questions about one prepared matrix or operator."""
    rng = np.random.default_rng(seed)
    with _strictly(rng, notes):
        problem = matrices.problem(rng, largest, False, jdsvds.centered, notes)
        if problem.has_entries and rng.random() < 0.4:
            problem = matrices.composed(rng, problem, notes)
        problem.given = jdsvds.prepare(problem.given)
        for turn in range(3):
            notes["turn"], case = turn, Case(rng, problem, notes)
            # What earlier calls have learned changes the last digits.
            case.repeats = False
            _pose(pick(rng, *QUESTIONS, *5 * [by_place]), case)
