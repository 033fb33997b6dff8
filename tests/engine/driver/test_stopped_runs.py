"""Wherever a run is stopped, what it hands back is what it says it is."""

from itertools import takewhile

import numpy as np
import pytest
from checks import (
    ITERATIVE_SOLVERS,
    assert_orthonormal,
    dense,
    difference_matrix,
    gaussian,
    residuals,
    singular_values,
)
from harness import operator_of, problem_of
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from jdsvds import NoConvergence, interval_svd, partial_svd
from jdsvds._engine.attempts import Attempt, Status, Vectors
from jdsvds._engine.call import Call
from jdsvds._engine.driver.launch import Launcher
from jdsvds._engine.driver.solve import solve
from jdsvds._engine.events import Reserve, Work
from jdsvds._engine.factorization import factorizer
from jdsvds._engine.factorization.shifted import GramSolver
from jdsvds._engine.prepared import Prepared
from jdsvds._engine.problem import Selection
from jdsvds._engine.solvers import jdsvd, lanczos

pytestmark = pytest.mark.usefixtures("no_dense")

TALL, WIDE = (45, 30), (30, 45)
STOPS = 4


def assert_truthful(A, error):
    values = singular_values(A)
    tol = (2e-6 if A.dtype.char in "fF" else 1e-13) * values[-1]
    for part in error.result, error.estimate:
        assert part.completeness == "unchecked"
        assert part.u.dtype == A.dtype
        assert_allclose(residuals(dense(A), part), part.residuals, rtol=1e-4, atol=tol)
        for vectors in part.u, part.vh.conj().T:
            assert_orthonormal(vectors, 10 * tol)
    assert_allclose(residuals(dense(A), error.result), 0, atol=2 * tol)


def stop_after(count):
    steps = iter(range(count))
    return lambda step: next(steps)


def errors_of(solve):
    """Return the errors of a run that budgets and callbacks stop at many places."""
    whole, errors = solve(), []
    budgets = np.linspace(6, whole.products - 1, STOPS, dtype=int)
    counts = np.linspace(0, len(whole.history) - 1, STOPS, dtype=int)
    for stop in (
        *({"max_products": budget} for budget in budgets),
        *({"callback": stop_after(count)} for count in counts),
    ):
        try:
            solve(**stop)
        except NoConvergence as error:
            errors.append(error)
    assert len(errors) > STOPS
    assert any(error.estimate.s.size for error in errors)
    return errors


@pytest.mark.parametrize("solver", ITERATIVE_SOLVERS)
@pytest.mark.parametrize(
    ("shape", "dtype", "which"),
    [
        (TALL, complex, "LM"),
        (WIDE, complex, 6.0),
        (WIDE, np.float32, "LM"),
        (TALL, np.complex64, "SM"),
    ],
)
def test_residuals_are_true(shape, dtype, which, solver):
    A = gaussian(np.random.default_rng(1), shape, dtype)
    for error in errors_of(
        lambda **stop: partial_svd(A, 2, which, solver=solver, rng=0, **stop)
    ):
        assert_truthful(A, error)


@pytest.mark.parametrize("solver", ["lanczos", "shift-invert"])
def test_in_an_interval(solver):
    A = gaussian(np.random.default_rng(1), WIDE, complex)
    for error in errors_of(
        lambda **stop: interval_svd(A, 6, 7, solver=solver, rng=0, **stop)
    ):
        assert_truthful(A, error)


def test_beside_known_triplets():
    A = gaussian(np.random.default_rng(1), WIDE, complex)
    known = partial_svd(A, 2, rng=0)
    for error in errors_of(
        lambda **stop: partial_svd(A, 2, known=known, rng=0, **stop)
    ):
        assert_truthful(A, error)
        assert_allclose(known.vh @ error.estimate.vh.conj().T, 0, atol=1e-12)


class TestDask:
    @pytest.fixture
    def chunked(self):
        dask = pytest.importorskip("dask")
        with dask.config.set(scheduler="synchronous"):
            yield pytest.importorskip("dask.array").from_array

    @pytest.mark.parametrize(("shape", "dtype"), [(TALL, np.float32), (WIDE, complex)])
    def test_residuals_are_true(self, shape, dtype, chunked):
        A = gaussian(np.random.default_rng(1), shape, dtype)
        x = chunked(A, 25)
        for error in errors_of(lambda **stop: partial_svd(x, 2, rng=0, **stop)):
            assert_truthful(A, error)

    def test_progress_is_kept(self, chunked):
        x = chunked(np.diag(np.linspace(1, 2, 400)), (200, -1))
        budget = int(0.7 * partial_svd(x, 2, check=False, rng=0).products)
        with pytest.raises(NoConvergence) as caught:
            partial_svd(x, 2, check=False, max_products=budget, rng=0)
        assert caught.value.estimate.s.min() > 1.95


def test_the_products_inside_corrected_solves_keep_to_the_budget(spy, monkeypatch):
    monkeypatch.setattr(factorizer, "UNCORRECTED_EXCESS", 1)
    # A shift right on the diagonal makes the factors poor.
    A, solves = difference_matrix(400)[0], spy(GramSolver, "kernel")
    with pytest.raises(NoConvergence) as caught:
        partial_svd(A, 3, 2**0.5, solver="shift-invert", max_products=45, rng=0)
    assert any(solver.corrections for solver, *_ in solves)
    assert caught.value.result.products <= 45 + 2 * 3


def stop_at_count(converged):
    def callback(step):
        if step.converged >= converged:
            raise StopIteration

    return callback


@pytest.mark.parametrize("solver", ["auto", "lanczos", "rhjdsvd"])
def test_a_stopped_interval_holds_only_its_own_values(solver):
    A = difference_matrix(700)[0]
    with pytest.raises(NoConvergence) as caught:
        interval_svd(A, 0.5, 0.6, solver=solver, callback=stop_at_count(5), rng=0)
    s = caught.value.estimate.s
    assert s.size
    assert ((s >= 0.5) & (s <= 0.6)).all()


def test_a_stopped_search_for_nonzero_values_holds_no_zero():
    A = sparse.diags_array(np.r_[np.zeros(5), np.linspace(0.1, 1, 300)])
    for budget in range(300, 6000, 600):
        try:
            result = partial_svd(A, 3, "SM", nonzero=1e-14, max_products=budget, rng=0)
        except NoConvergence as error:
            result = error.result
        assert (result.s > 0.09).all()
    assert len(result.s) == 3


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({}, "shift-invert"),
        ({"factorize": False}, "filter"),
        ({"factorize": False, "basis_size": 200}, "lanczos"),
    ],
)
def test_an_interval_names_its_work_truly(options, name):
    result = interval_svd(difference_matrix(6000)[0], 0.5, 0.51, rng=0, **options)
    assert "solving" in {step.phase for step in result.history}
    assert (result.solver, result.solves > 0) == (name, name == "shift-invert")


@pytest.mark.parametrize("form", [sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize("solver", ["lanczos", "rhjdsvd"])
def test_the_callback_never_falls_silent(solver, form):
    A, seen = form(difference_matrix(1500)[0]), []
    options = {"solver": solver, "basis_size": 60, "factorize": False, "rng": 0}
    result = partial_svd(A, 2, 0.5, callback=seen.append, **options)
    gaps = np.diff([0, *(step.products for step in seen), result.products])
    assert gaps.max() <= 0.1 * result.products


def test_a_repeated_run_keeps_to_the_budget():
    A, options = (
        difference_matrix(800)[0],
        {"solver": "lanczos", "basis_size": 30, "rng": 0},
    )
    budget = int(0.8 * partial_svd(A, 2, 0.5, check=False, **options).products)
    with pytest.raises(NoConvergence, match="budget") as caught:
        partial_svd(A, 2, 0.5, check=False, max_products=budget, **options)
    assert caught.value.result.products <= budget + 4


def test_the_published_method_keeps_its_estimates_when_it_stagnates(monkeypatch):
    monkeypatch.setattr(jdsvd, "REFERENCE_PATIENCE", 4)
    # No step counts as a gain.
    monkeypatch.setattr(jdsvd, "LEAST_GAIN", 0)
    A = sparse.diags_array(np.linspace(1, 2, 2000))
    with pytest.raises(NoConvergence, match="progress") as caught:
        partial_svd(A, 2, 1.9, reference=True, rng=0)
    assert abs(caught.value.estimate.s - 1.9).max() < 0.05


def test_a_run_that_resumes_still_leaves_room_to_measure(monkeypatch):
    def pausing(*_):
        yield Attempt(Status.PARTLY_CONVERGED, Vectors(np.eye(50, 1)))
        yield resumed

    monkeypatch.setattr(Launcher, "solve", pausing)
    operator = operator_of(sparse.diags_array(np.linspace(2, 1, 50), format="csr"))
    problem = problem_of(operator, Selection(np.inf, 8), solver="lanczos")
    call = Call(
        Prepared(operator.backend), operator, problem.settings, np.random.default_rng
    )
    resumed = Work(2)
    events = takewhile(lambda x: x is not resumed, solve(problem, call))
    assert [x.products for x in events if isinstance(x, Reserve)][-3:] == [16, 0, 16]


def test_vectors_that_a_run_offers_early_are_counted_once(no_dense, monkeypatch):
    monkeypatch.setattr(
        lanczos,
        "_may_lead_clusters",
        lambda _, wanted: bool(wanted) and wanted[0].has_converged,
    )
    # Two values lie apart, and converge long before the crowd that follows.
    values = np.r_[np.linspace(0, 1, 800), 1.6, 1.7, 5]
    result = partial_svd(sparse.diags_array(values), 4, 1.5, solver="lanczos", rng=0)
    counts = [step.converged for step in result.history if step.products < 300]
    assert max(counts) == 2
