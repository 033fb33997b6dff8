"""The filter method, on matrices whose values are known."""

import numpy as np
import pytest
from checks import CountingOperator, assert_known, assert_same_bits, residuals
from known_spectra import SHAPES, laplacian, mixed, with_bulk, with_gap
from numpy.testing import assert_allclose
from random_problems import Problem, solved
from scipy import sparse

from jdsvds import NoConvergence, centered, interval_svd, partial_svd
from jdsvds._engine.attempts import Status
from jdsvds._engine.policy.methods import Solver
from jdsvds._engine.solvers import enclosure
from jdsvds._engine.transforms.bands import Band, Density, peak, response

pytestmark = pytest.mark.usefixtures("no_dense")

SIZE = 900
UNIFORM = np.sort(np.random.default_rng(0).uniform(0.05, 1, SIZE))


def swept(A, values, k, which, trace, tol=1e-13, **options):
    """Assert a right answer that a sweep has both found and checked."""
    result = partial_svd(A, k, which, solver="filter", rng=0, **options)
    assert (result.solver, result.completeness) == ("filter", "probable")
    assert not trace.searches
    assert_known(getattr(A, "matrix", A), result, values, k, which, tol)
    return result


def between(values, low, high):
    return np.sort(values[(low <= values) & (values <= high)])


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("form", [sparse.csr_array, sparse.csc_array, CountingOperator])
def test_every_kind_of_matrix(shape, is_complex, form, trace):
    A = form(mixed(UNIFORM, shape, True, is_complex))
    swept(A, UNIFORM, 5, 0.6, trace)


@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
def test_single_precision(dtype, trace):
    A = mixed(UNIFORM, "tall", is_complex=dtype is np.complex64).astype(dtype)
    assert swept(A, UNIFORM, 4, 0.5, trace, tol=1e-6).u.dtype == dtype


def test_noisy_products_leave_the_check_to_a_search(trace):
    A = mixed(UNIFORM).astype(np.float32)
    operator = CountingOperator(A)
    result = partial_svd(operator, 4, 0.5, solver="filter", rng=0)
    assert (result.solver, bool(trace.searches)) == ("filter", True)
    assert_known(A, result, UNIFORM, 4, 0.5, tol=1e-5)


def test_an_array_and_a_centred_matrix(trace):
    A = mixed(UNIFORM[::2], "tall")
    swept(A.toarray(), UNIFORM[::2], 3, 0.4, trace)
    full = A.toarray() - A.mean(axis=0)
    result = partial_svd(centered(A), 3, 0.4, solver="filter", rng=0)
    assert result.solver == "filter"
    assert_known(full, result, np.linalg.svd(full, compute_uv=False), 3, 0.4)


@pytest.mark.parametrize("which", [0.06, 0.5, UNIFORM[700], 0.5 * UNIFORM[-1], 0.99])
def test_targets_across_the_spectrum(which, trace):
    swept(mixed(UNIFORM), UNIFORM, 3, which, trace)


def test_the_samples_repay_a_narrow_band():
    values = np.linspace(0.05, 1, 4000)
    result = partial_svd(mixed(values), 3, 0.5, solver="filter", rng=0)
    # About so many products can tell the values apart.
    fewest = np.pi * len(values) / 0.95 * np.sqrt(1 - 0.5**2)
    assert result.solver == "filter"
    assert fewest < result.products < 3 * fewest


def test_known_triplets_are_passed_over(trace):
    A = mixed(UNIFORM)
    first = partial_svd(A, 4, 0.5, rtol=1e-6, solver="lanczos", check=False, rng=0)
    rest = UNIFORM[abs(UNIFORM[:, None] - first.s).min(axis=1) > 1e-6]
    result = partial_svd(A, 3, 0.5, solver="filter", known=first, rtol=1e-5, rng=0)
    assert (result.solver, trace.searches) == ("filter", [])
    assert_allclose(result.s, np.sort(rest[abs(rest - 0.5).argsort()[:3]]), atol=1e-9)


def test_a_seed_repeats_the_bits():
    A = mixed(UNIFORM, is_far=True)
    assert_same_bits(*(partial_svd(A, 3, 0.5, solver="filter", rng=1) for _ in "ab"))


class TestOutliers:
    VALUES = np.r_[UNIFORM, 30 / np.arange(1, 21)]

    def test_far_ones_do_not_lengthen_the_sweep(self, trace):
        with_them = swept(mixed(self.VALUES), self.VALUES, 3, 0.5, trace)
        without = swept(mixed(UNIFORM), UNIFORM, 3, 0.5, trace)
        assert with_them.products < 2 * without.products

    def test_one_that_dwarfs_the_rest_does_not_make_polishing_endless(self):
        problem = Problem(
            29,
            29,
            "float64",
            "dominant",
            1,
            "inside",
            "dense",
            "filter",
            1.0,
            112632152,
        )
        assert solved(problem, max_products=20_000)[0] == ""

    def test_a_wanted_one_is_not_deflated_away(self):
        values = np.r_[np.linspace(0.01, 0.02, 300), 0.6, 0.8, 1.0, 30.0]
        result = partial_svd(mixed(values), 2, 0.5, solver="filter", check=False, rng=0)
        assert_allclose(result.s, [0.6, 0.8])

    def test_bounds_that_miss_some_values_are_widened(self, trace, monkeypatch):
        bounds, calls = enclosure._bounds, []

        def too_low_at_first(run):
            calls.append(run)
            return (0.0, 0.9) if len(calls) <= 2 else bounds(run)

        monkeypatch.setattr(enclosure, "_bounds", too_low_at_first)
        swept(mixed(UNIFORM), UNIFORM, 3, 0.5, trace)
        assert len(calls) == 3


class TestIntervals:
    def test_a_band_costs_little_more_than_a_few_values(self, trace):
        values = np.linspace(0.05, 1, 4000)
        A, expected = mixed(values), between(values, 0.5, 0.53)
        few = partial_svd(A, 5, 0.5, solver="filter", rng=0)
        band = interval_svd(A, 0.5, 0.53, solver="filter", rng=0)
        assert (band.solver, trace.searches) == ("filter", [])
        assert_known(A, band, expected, len(expected))
        assert band.products < 1.5 * few.products

    def test_a_wide_one_goes_in_slices(self, trace):
        A, expected = mixed(UNIFORM), between(UNIFORM, 0.3, 0.6)
        result = interval_svd(A, 0.3, 0.6, solver="filter", basis_size=400, rng=0)
        assert trace.solvers.count(Solver.FILTER) > 1
        assert not trace.searches
        assert_known(A, result, expected, len(expected), tol=2e-13)

    def test_an_empty_one(self, trace):
        gap = np.diff(UNIFORM).argmax()
        low, high = UNIFORM[gap] + 1e-9, UNIFORM[gap + 1] - 1e-9
        result = interval_svd(mixed(UNIFORM), low, high, solver="filter", rng=0)
        assert (result.s.size, trace.solvers, trace.searches) == (
            0,
            [Solver.FILTER],
            [],
        )

    def test_the_repeated_values_of_a_cube(self, trace):
        A, values = laplacian(10, 10, 10)
        result = interval_svd(A, 4.0, 4.4, solver="filter", rng=0)
        assert result.solver == "filter"
        assert_known(A, result, between(values, 4.0, 4.4), len(result.s), tol=3e-13)
        assert len(result.s) == len(between(values, 4.0, 4.4))


class TestChoice:
    def test_auto_takes_it_for_a_crowded_target(self):
        values = np.linspace(0.05, 1, 6000)
        result = partial_svd(A := mixed(values), 3, 0.5, factorize=False, rng=0)
        assert result.solver == "filter"
        assert_known(A, result, values, 3, 0.5)

    def test_auto_keeps_to_lanczos_in_a_gap(self, trace):
        A = mixed(with_gap(6000, 0.45, 0.55, [0.49, 0.5, 0.51]))
        partial_svd(A, 3, 0.5, factorize=False, rng=0)
        assert trace.solvers == [Solver.LANCZOS]

    def test_a_few_values_in_a_gap_are_no_bulk(self, trace):
        A = mixed(with_bulk(5000, [0, 0.01]), "tall", is_complex=True)
        partial_svd(CountingOperator(A), 3, 0.01, rng=0)
        assert set(trace.solvers) == {Solver.LANCZOS}

    def test_nor_are_copies_that_an_earlier_run_has_met(self, trace):
        copies = np.repeat([0.502, 0.504, 0.507], [13, 4, 38])
        A = mixed(with_gap(4000, 0.45, 0.55, copies), is_far=True)
        partial_svd(A, 39, 0.479, factorize=False, rng=0)
        assert set(trace.solvers) == {Solver.LANCZOS}

    def test_a_lump_goes_to_lanczos(self, trace):
        values = np.r_[UNIFORM, 0.5 + 1e-7 * np.arange(40)]
        result = partial_svd(A := mixed(values), 30, 0.5, solver="filter", rng=0)
        assert trace.solvers[0] is Solver.FILTER
        assert trace.searches
        assert_known(A, result, values, 30, 0.5)

    def test_so_do_values_that_squaring_mixes(self, trace):
        values = np.r_[UNIFORM, 1e-9, 1e-11, 1e-13]
        result = partial_svd(A := mixed(values), 2, "SM", solver="filter", rng=0)
        assert trace.attempts[1][1] is Status.STAGNATED
        assert_known(A, result, values, 2, "SM")

    @pytest.mark.parametrize(
        ("which", "options"), [("LM", {}), (0.5, {"basis_size": 30})]
    )
    def test_and_the_largest_values_or_too_small_a_basis(self, which, options):
        result = partial_svd(
            mixed(UNIFORM), 2, which, solver="filter", rng=0, **options
        )
        assert result.solver == "lanczos"


@pytest.mark.parametrize("share", [0.3, 0.6, 0.97])
def test_a_stopped_sweep_gives_estimates(share):
    A, steps = mixed(UNIFORM), []
    whole = partial_svd(A, 3, 0.5, solver="filter", rng=0)

    def stop(step):
        steps.append(step)
        if step.products > share * whole.products:
            raise StopIteration

    with pytest.raises(NoConvergence) as caught:
        partial_svd(A, 3, 0.5, solver="filter", rng=0, callback=stop)
    estimate = caught.value.estimate
    assert_allclose(residuals(A, estimate), estimate.residuals, atol=1e-12)
    assert share < 0.6 or abs(estimate.s - 0.5).max() < 0.1


class TestSignals:
    @pytest.mark.parametrize("centre", [0.0, 0.02, 1.0, 2 * np.pi / 3, 3.1])
    def test_a_peak_falls_as_promised(self, centre):
        angles, weights = np.linspace(0, np.pi, 5000), peak(centre, 300, 20)
        heights = np.cos(np.outer(angles, np.arange(301))) @ weights
        assert_allclose(response(weights, angles), heights, atol=1e-10)
        assert response(weights, centre) == pytest.approx(1)
        assert abs(heights[abs(angles - centre) > 20 / 300]).max() < 100 * np.exp(-20)

    @pytest.mark.parametrize("seed", range(20))
    def test_a_stride_does_not_fold_its_band(self, seed):
        rng = np.random.default_rng(seed)
        band = Band.around(rng.uniform(0, np.pi), 10 ** rng.uniform(-3, 0))
        angles = (band.centre + 0.85 * band.half * np.linspace(-1, 1, 9)).clip(0, np.pi)
        assert_allclose(band.angle(np.cos(band.stride * angles)), angles, atol=1e-6)
        assert (band.stride + 1) * band.half > 0.5

    def test_moments_give_the_counts(self):
        angles = np.r_[np.linspace(0.5, 1, 300), np.linspace(2, 3, 100)]
        moments = np.cos(np.outer(np.arange(200), angles)).sum(axis=1)
        counts = Density.from_moments(moments).between(0, np.array([0.75, 1.5, 2.5]))
        assert_allclose(counts, [150, 300, 350], atol=1)
