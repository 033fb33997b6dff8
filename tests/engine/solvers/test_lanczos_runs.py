"""A Lanczos run that does a second job is used only where that is sound."""

import numpy as np
import pytest
from checks import CountingOperator, assert_known, assert_triplets, with_values
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from jdsvds import partial_svd
from jdsvds._engine.policy import choices
from jdsvds._engine.policy.methods import Solver
from jdsvds._engine.transforms import base

pytestmark = pytest.mark.usefixtures("no_dense")

BULK = np.linspace(1, 2, 600)


@pytest.fixture
def no_counts(monkeypatch):
    monkeypatch.setattr(choices, "checks_by_counting", lambda *_: False)


@pytest.mark.usefixtures("no_counts", "dear_steps")
class TestRunThatChecksItself:
    @pytest.mark.parametrize(
        ("which", "value", "solver"),
        [("LM", 3.0, "lanczos"), ("SM", 0.5, "shift-invert")],
    )
    @pytest.mark.parametrize("phase", [1, 1j])
    def test_one_triplet_needs_no_other_search(
        self, which, value, solver, phase, trace
    ):
        A = sparse.diags_array(phase * np.r_[value, BULK])
        result = partial_svd(A, 1, which, solver=solver, rtol=1e-10, rng=0)
        assert_triplets(A, result, [value], 1e-10)
        assert (trace.searches, result.completeness) == (["continued"], "probable")

    @pytest.mark.parametrize("rtol", [0, 1e-6])
    @pytest.mark.parametrize("component", [1e-3, 1e-5])
    def test_it_finds_a_near_tie_that_it_barely_saw(
        self, rtol, component, trace, monkeypatch
    ):
        values = np.r_[3 * (1 + 5 * (rtol or 4e-13)), 3, BULK]
        A, draw = sparse.diags_array(values), [component]

        def start(rng, bases, fair=base.random_direction):
            x = fair(rng, bases)
            x[0] *= draw.pop() if draw else 1
            return x / np.linalg.norm(x)

        monkeypatch.setattr(base, "random_direction", start)
        options = {"solver": "lanczos", "rtol": rtol, "rng": 0}
        assert_allclose(
            partial_svd(A, 1, check=False, **options).s, 3, rtol=rtol or 1e-13
        )
        draw.append(component)
        assert_allclose(partial_svd(A, 1, **options).s, values[0], rtol=rtol or 1e-13)
        assert "continued" in trace.searches

    def test_copies_end_in_a_fresh_search(self, trace):
        A = sparse.diags_array(np.r_[[3] * 500, BULK])
        result = partial_svd(A, 1, solver="lanczos", rng=0)
        assert_triplets(A, result, [3])
        assert trace.searches.count("fresh") == 1
        assert result.products < 200

    def test_a_given_start_is_no_evidence(self):
        A = sparse.diags_array(np.r_[3.5, 3, BULK])
        start = np.r_[0, np.ones(len(BULK) + 1)]
        assert_triplets(
            A, partial_svd(A, 1, solver="lanczos", start=start, rng=0), [3.5]
        )

    def test_noise_as_large_as_a_tie_rules_it_out(self, trace):
        values = np.r_[3, BULK].astype(np.float32)

        def multiply(x):
            return values * x.ravel().astype(np.float32)

        A = LinearOperator((601, 601), multiply, multiply, dtype=np.float32)
        assert_allclose(partial_svd(A, 1, rng=0).s, 3, rtol=1e-5)
        assert "continued" not in trace.searches


def test_a_value_that_only_rounding_brings_into_the_run_converges():
    A, start = sparse.diags_array(np.r_[3, 2.5, BULK]), np.r_[1e-18, 1, BULK]
    options = {"solver": "lanczos", "start": start, "max_products": 600, "rng": 0}
    assert_triplets(A, partial_svd(A, 1, **options), [3])


class TestDominantValue:
    SMALL = 1 / np.sqrt(np.arange(1.0, 4000))

    def test_smaller_values_converge_in_the_same_run(self, trace):
        values = np.r_[100, self.SMALL]
        A = sparse.diags_array(values)
        result = partial_svd(CountingOperator(A), 5, rng=0)
        assert_known(A, result, values, 5)
        assert (len(trace.solvers), result.inner_iterations) == (1, 0)

    def test_values_that_rounding_would_swamp_get_a_run_of_their_own(self, trace):
        values = np.r_[1e5, self.SMALL]
        A = with_values(values[:300], (400, 300))
        assert_known(
            A,
            partial_svd(CountingOperator(A), 5, solver="lanczos", rng=0),
            values[:300],
            5,
        )
        assert len(trace.solvers) == 2

    @pytest.mark.parametrize("apart", np.geomspace(1e-12, 1e-9, 7))
    def test_a_close_pair_does_not_hold_the_run_up(self, apart):
        values = np.r_[200, 1 + apart, self.SMALL]
        A = sparse.diags_array(values)
        result = partial_svd(CountingOperator(A), 4, rng=0)
        assert_known(A, result, values, 4)
        assert result.products < 260

    @pytest.mark.parametrize(
        ("level", "options"),
        [(1e-2, {"basis_size": 20}), (1e-6, {"rtol": 1e-10})],
        ids=["ghosts", "rounding"],
    )
    @pytest.mark.usefixtures("dear_steps")
    def test_a_run_that_could_not_reach_the_rest_ends_at_once(self, level, options):
        values = np.r_[1, 0.75, 0.5, np.linspace(level, 0, 2997)]
        A = sparse.diags_array(values)
        result = partial_svd(A, 6, solver="lanczos", rng=0, **options)
        assert_known(A, result, values, 6, tol=options.get("rtol", 1e-13))
        assert min(x.products for x in result.history if x.converged >= 3) < 50

    def test_a_long_run_does_not_begin_to_square_them(self, trace):
        values = np.r_[1, 0.75, 0.5, np.linspace(1e-3, 0, 997)]
        A = np.diag(values)
        trace.begin_with(Solver.LANCZOS)
        for seed in range(4):
            result = partial_svd(A, 6, solver="lanczos", rng=seed)
            assert_known(A, result, values, 6)
            assert result.products < 550


class TestNormEstimate:
    def test_its_run_goes_on_as_the_solvers(self):
        values = np.r_[np.linspace(0, 1, 600), 4, 5, 9]
        A = CountingOperator(sparse.diags_array(values))
        near, largest = (partial_svd(A, 3, x, check=False, rng=0) for x in (5.0, "LM"))
        assert_allclose(near.s, [4, 5, 9], rtol=1e-13)
        assert near.products < largest.products + 16

    @pytest.mark.parametrize("distinct", [1, 2, 5])
    @pytest.mark.parametrize("first", [0.0, 1.0])
    @pytest.mark.parametrize("which", ["SM", 0.9])
    @pytest.mark.parametrize("copies", [4, 400])
    def test_it_may_have_run_past_its_end(self, distinct, first, which, copies):
        values = np.repeat(first + np.arange(distinct), copies)
        A = sparse.diags_array(values)
        result = partial_svd(A, 3, which, solver="lanczos", rng=0)
        assert_known(A, result, values, 3, which)
