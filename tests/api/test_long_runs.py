"""Time limits, forecasts, and intervals that go on after a stop."""

import itertools
import re
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from checks import CountingOperator, assert_orthonormal
from known_spectra import laplacian, mixed
from numpy.testing import assert_allclose

import jdsvds
from jdsvds import NoConvergence, interval_svd, partial_svd
from jdsvds._engine.driver.clock import Clock
from jdsvds._engine.factorization.factorizer import Factorizer
from jdsvds._engine.policy import lapack
from jdsvds._engine.policy.methods import Solver

VALUES = np.linspace(0.05, 1, 2500)
A = mixed(VALUES)


@pytest.fixture
def clock(monkeypatch):
    """Return a function that moves a clock, which otherwise stands still."""
    now = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    return lambda seconds: now.__setitem__(0, now[0] + seconds)


def taking(seconds, clock):
    """Return the matrix as an operator whose every product takes so long."""
    counts = [0]

    def spy(products, image):
        clock(seconds * (products - counts[0]))
        counts[0] = products
        return image

    return CountingOperator(A, spy)


@pytest.mark.usefixtures("no_dense")
class TestTimeLimit:
    @pytest.mark.parametrize(
        "call",
        [
            lambda A, rng, **x: jdsvds.svds(A, 3, which=0.5, rng=rng, options=x),
            lambda A, **x: partial_svd(A, 3, 0.5, solver="filter", **x),
            lambda A, **x: partial_svd(A, 3, 0.5, solver="rhjdsvd", **x),
            lambda A, **x: partial_svd(A, 3, 0.5, solver="davidson", **x),
            lambda A, **x: interval_svd(A, 0.5, 0.51, **x),
            lambda A, **x: jdsvds.count_singular_values(A, 0.5, 0.51, **x),
            lambda A, **x: jdsvds.truncated_svd(A, cutoff=0.99, **x),
            lambda A, **x: jdsvds.null_space(A, **x),
            lambda A, **x: jdsvds.matrix_rank(A, **x),
            jdsvds.condition_number,
            jdsvds.singular_value_density,
        ],
    )
    def test_every_function_stops_soon_after_it(self, call, clock):
        operator = taking(0.01, clock)
        with pytest.raises(NoConvergence, match="Raise time_limit"):
            call(operator, time_limit=1.5, rng=0)
        # About a second is promised, in which the report measures its estimates.
        assert 1.5 <= 0.01 * operator.products < 1.5 + 1

    def test_many_estimates_do_not_make_it_late(self, clock):
        operator = taking(0.01, clock)
        with pytest.raises(NoConvergence) as stopped:
            partial_svd(operator, 200, time_limit=5, rng=0)
        assert 0.01 * operator.products < 5 + 1
        assert stopped.value.estimate.s.max() > 0.99

    def test_it_changes_no_answer(self):
        free, bound = (partial_svd(A, 2, 0.5, rng=0, time_limit=x) for x in (None, 1e6))
        assert np.array_equal(free.u, bound.u)

    def test_it_ends_a_factorisation_in_the_core(self, core, clock, monkeypatch):
        factorize, finished = Factorizer._factorize, []

        def late(*arguments):
            clock(2)
            finished.append(factorize(*arguments))

        monkeypatch.setattr(Factorizer, "_factorize", late)
        with pytest.raises(NoConvergence, match="time limit"):
            partial_svd(laplacian(30, 30)[0], 2, 3.0, factorize=True, time_limit=1)
        assert not finished

    @pytest.mark.parametrize("bad", [0, -1, np.nan, "1", True])
    def test_a_bad_one(self, bad):
        with pytest.raises(ValueError, match="positive number of seconds"):
            partial_svd(A, time_limit=bad)


def test_a_time_limit_abandons_lapack_on_any_thread(monkeypatch, trace):
    trace.begin_with(Solver.SVD)
    released, svd = threading.Event(), np.linalg.svd

    def stuck(matrix, *others):
        if len(matrix) == 300:
            released.wait()
        return svd(matrix, *others)

    monkeypatch.setattr(np.linalg, "svd", stuck)
    monkeypatch.setattr(lapack, "LONG_SECONDS", 0)
    B = np.random.default_rng(0).random((300, 300))
    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(partial_svd, B, 2, 1.0, solver="dense", time_limit=0.2)
        try:
            assert isinstance(future.exception(timeout=60), NoConvergence)
        finally:
            released.set()


@pytest.mark.usefixtures("no_dense")
class TestForecasts:
    def test_the_bar_says_how_long_is_left(self, clock, capsys):
        operator = taking(0.004, clock)
        result = partial_svd(operator, 3, 0.5, solver="filter", progress=True, rng=0)
        drawn = re.findall(r"(\d+) s left  ([\d,]+) products", capsys.readouterr().err)
        assert len(drawn) > 20
        for seconds, products in drawn[10:]:
            truth = 0.004 * (result.products - int(products.replace(",", "")))
            assert abs(int(seconds) - truth) < 0.2 * 0.004 * result.products

    @pytest.mark.parametrize("solver", ["filter", "lanczos", "rhjdsvd"])
    def test_a_run_of_hours_says_so_early(self, solver, clock, set_costs):
        set_costs(operator_row=1e-6)
        operator = taking(2.0, clock)
        # Warnings are errors here, so this one ends the run.
        with pytest.raises(UserWarning, match=r"about \d+ (h|days).*pass the matrix"):
            partial_svd(operator, 3, 0.5, solver=solver, rng=0)
        assert operator.products < 600

    @pytest.mark.parametrize("budget", [{"time_limit": 900}, {"max_products": 450}])
    def test_unless_a_budget_ends_it_sooner(self, budget, clock, set_costs):
        set_costs(operator_row=1e-6)
        with pytest.raises(NoConvergence):
            partial_svd(taking(2.0, clock), 3, 0.5, solver="lanczos", rng=0, **budget)

    def test_a_forecast_that_has_been_passed_is_not_shown(self, clock):
        watch = Clock()
        watch.expect(100, 300)
        clock(10)
        assert (watch.remaining(200), watch.remaining(401)) == (20, None)


@pytest.mark.usefixtures("no_dense")
@pytest.mark.parametrize("options", [{}, {"solver": "filter", "basis_size": 300}])
def test_a_stopped_interval_goes_on_from_its_finished_slices(options, set_limits):
    set_limits(slice_count=40)
    expected, later = VALUES[(VALUES >= 0.4) & (VALUES <= 0.5)], itertools.count()

    def stop(step):
        if step.converged > 0.6 * len(expected) and next(later):
            raise StopIteration

    whole = interval_svd(A, 0.4, 0.5, rng=0, **options)
    with pytest.raises(NoConvergence, match=r"known=error\.result") as caught:
        interval_svd(A, 0.4, 0.5, rng=0, callback=stop, **options)
    done = caught.value.result
    rest = interval_svd(A, 0.4, 0.5, rng=0, known=done, **options)
    assert len(done.s) > len(expected) / 2
    assert_allclose(np.sort(np.r_[done.s, rest.s]), expected, atol=1e-13)
    assert_orthonormal(np.vstack([done.vh, rest.vh]).T, 1e-10)
    work = "solves" if whole.solves else "products"
    assert getattr(rest, work) < 0.8 * getattr(whole, work)
