"""Ordinary requests on which a plausible shortcut gives a wrong answer in silence."""

import numpy as np
import pytest
from checks import (
    ITERATIVE_SOLVERS,
    SOLVERS,
    assert_nearest,
    assert_triplets,
    difference_matrix,
    random_sparse,
    with_values,
)
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from jdsvds import (
    centered,
    condition_number,
    count_singular_values,
    interval_svd,
    null_space,
    partial_svd,
    singular_value_density,
    svds,
)
from jdsvds._engine.policy.methods import Solver


def diagonal(values):
    return sparse.diags_array(np.asarray(values, float), format="csr")


@pytest.mark.parametrize("solver", SOLVERS)
class TestKnown:
    @pytest.mark.parametrize("index", [1, 50])
    def test_a_target_beyond_the_known_values(self, index, solver):
        A, s = difference_matrix(100)
        known = partial_svd(A, 1, "SM", rng=0)
        result = partial_svd(A, 1, s[index], known=known, solver=solver, rng=0)
        assert_triplets(A, result, s[[index]])

    def test_a_target_above_all_that_is_left(self, solver):
        A = diagonal(np.r_[np.linspace(1, 2, 60), 50, 100])
        known = partial_svd(A, 1, rng=0)
        result = partial_svd(A, 2, 20.0, known=known, solver=solver, rng=0)
        assert_triplets(A, result, [2 - 1 / 59, 2])

    def test_an_interval_beyond_the_known_values(self, solver):
        A, s = difference_matrix(100)
        known = partial_svd(A, 2, "SM", rng=0)
        result = interval_svd(A, s[1], s[4], known=known, solver=solver, rng=0)
        assert_triplets(A, result, s[2:5])


class TestConditionNumber:
    @pytest.mark.parametrize("dtype", [np.float32, np.complex64])
    def test_in_single_precision(self, dtype):
        A = diagonal(np.geomspace(1e-4, 1, 1000)).astype(dtype)
        assert condition_number(A, rng=0) == pytest.approx(1e4, rel=1e-4)

    def test_of_a_long_matrix(self):
        A = diagonal(np.r_[1e-11, np.linspace(0.5, 0.9, 99_998), 1])
        assert condition_number(A, rng=0) == pytest.approx(1e11, rel=1e-2)

    @pytest.mark.parametrize("solver", SOLVERS)
    def test_a_loose_tolerance_does_not_make_it_infinite(self, solver):
        A = with_values(np.r_[1e-6, np.linspace(0.5, 1, 59)], (70, 60))
        value = condition_number(A, rtol=1e-3, solver=solver, rng=0)
        assert value == pytest.approx(1e6, rel=1e-2)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("small", "rcond", "rtol", "nullity"),
    [
        ([1e-4, 1e-7], 1e-10, 1e-3, 0),
        ([1e-4, 1e-7], 1e-5, 1e-3, 1),
        ([1e-14], 1e-15, 0, 0),
        ([1e-14, 0], 1e-15, 0, 1),
    ],
)
def test_only_rcond_sets_the_cutoff(small, rcond, rtol, nullity, solver):
    A = diagonal([1, 0.5, *small])
    basis = null_space(A, rcond, rtol=rtol, solver=solver, rng=0)
    assert basis.shape == (A.shape[1], nullity)


@pytest.mark.usefixtures("no_dense")
@pytest.mark.parametrize("solver", ["lanczos", "rhjdsvd"])
@pytest.mark.parametrize("option", [{"check": False}, {"rtol": 1e-3}], ids=str)
def test_a_count_is_never_an_estimate(option, solver):
    A = aslinearoperator(diagonal(np.repeat(np.arange(31), 4)))
    assert count_singular_values(A, 7, 9, solver=solver, rng=0, **option) == 12
    assert count_singular_values(A, 7.1, 8.9, solver=solver, rng=0, **option) == 4
    assert null_space(A, solver=solver, rng=0, **option).shape == (124, 4)


@pytest.mark.parametrize("kind", [np.asarray, aslinearoperator])
@pytest.mark.parametrize(
    ("dtype", "real"), [(">f4", "f4"), (">c8", "f4"), (">f8", "f8")]
)
def test_big_endian_entries_keep_their_precision(dtype, real, kind):
    A = with_values(np.linspace(1, 2, 40), (80, 50)).astype(dtype)
    assert null_space(kind(A), rng=0).shape == (50, 10)
    answer = svds(kind(A), 2, rng=0)
    assert answer[1].dtype == real
    assert_nearest(A, answer, 2)


@pytest.mark.parametrize(
    "function", [svds, partial_svd, null_space, condition_number, centered]
)
def test_masked_entries_are_refused(function):
    with pytest.raises(ValueError, match="mask"):
        function(np.ma.masked_equal(np.diag([*range(1, 9), -9999.0]), -9999))


def test_an_empty_mask_hides_nothing():
    A = np.ma.masked_equal(np.diag([1.0, 2, 3]), -9999)
    assert_allclose(svds(A, 1)[1], 3)


@pytest.mark.parametrize("solver", ["auto", "lanczos", "rhjdsvd"])
def test_the_result_says_when_lapack_finished(solver, trace):
    values = np.geomspace(1e-10, 1, 120)
    A = aslinearoperator(diagonal(values))
    result = partial_svd(A, 3, "SM", solver=solver, basis_size=20, rng=0)
    assert_allclose(result.s, values[:3], rtol=1e-2)
    assert (result.solver == "dense") == (Solver.SVD in trace.solvers)


@pytest.mark.parametrize(
    ("solver", "name", "value"),
    [
        ("lanczos", "inner_tol", 1e-3),
        ("shift-invert", "inner_tol", 1e-3),
        ("dense", "inner_tol", 1e-3),
        ("dense", "start", np.ones(60)),
        ("dense", "basis_size", 20),
    ],
)
def test_an_ignored_option_gets_a_warning(solver, name, value):
    A, options = random_sparse(), {"solver": solver, name: value, "rng": 0}
    with pytest.warns(UserWarning, match=f"ignores `{name}`") as caught:
        assert_nearest(A, partial_svd(A, 2, **options), 2)
    assert [warning.filename for warning in caught] == [__file__]
    with pytest.warns(UserWarning, match=f"ignores `{name}`"):
        interval_svd(A, 2, 2.1, **options)


@pytest.mark.parametrize(("dtype", "entry"), [("float64", 1e308), ("float32", 3e38)])
@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array])
class TestOverflow:
    @pytest.mark.parametrize("solver", SOLVERS)
    def test_a_value_that_overflows_is_an_error(self, dtype, entry, kind, solver):
        with pytest.raises(OverflowError, match=dtype):
            svds(kind(np.full((5, 4), entry, dtype)), 1, solver=solver, rng=0)

    def test_in_an_interval(self, dtype, entry, kind):
        with pytest.raises(OverflowError, match=dtype):
            interval_svd(kind(np.full((5, 4), entry, dtype)), entry, np.inf, rng=0)

    def test_ratios_and_counts_need_no_range(self, dtype, entry, kind):
        A = kind(entry * np.array([[1, 1], [1, -1]], dtype))
        assert condition_number(A, rng=0) == pytest.approx(1)
        assert count_singular_values(A, entry, np.inf, rng=0) == 2
        assert null_space(A, rng=0).shape == (2, 0)


def test_a_density_whose_edges_overflow_is_an_error():
    with pytest.raises(OverflowError):
        singular_value_density(np.full((5, 4), 1e308), rng=0)


@pytest.mark.parametrize("solver", ITERATIVE_SOLVERS)
def test_values_just_within_the_range(solver):
    A = diagonal(np.linspace(1, 1.7, 20) * 1e308)
    assert_allclose(svds(A, 1, solver=solver, rng=0)[1], 1.7e308)
