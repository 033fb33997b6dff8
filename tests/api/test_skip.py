"""`skip`: triplets by their place."""

import numpy as np
import pytest
from checks import CountingOperator, assert_triplets, with_values
from known_spectra import laplacian, mixed
from numpy.testing import assert_allclose

from jdsvds import NoConvergence, partial_svd, svds
from jdsvds._engine.policy.methods import Solver


def placed(values, k, which, skip):
    return np.sort(np.sort(values)[:: -1 if which == "LM" else 1][skip : skip + k])


@pytest.mark.parametrize("which", ["LM", "SM"])
@pytest.mark.parametrize("skip", [1, 30, 95, 196])
@pytest.mark.parametrize("dtype", [np.float32, complex])
def test_an_array(which, skip, dtype, trace):
    values = np.geomspace(1e-2, 1, 200)
    A = with_values(values, (200, 500), dtype)
    result = partial_svd(A, 4, which, skip=skip, rng=0)
    assert_triplets(A, result, placed(values, 4, which, skip))
    if 8 < skip < 190:
        assert trace.solvers == [Solver.GRAM]
        assert result.products < 100


@pytest.mark.parametrize("which", ["LM", "SM"])
@pytest.mark.parametrize("skip", [200, 555, 900])
def test_counts_spare_the_skipped_values(which, skip, no_dense):
    A, values = laplacian(30, 37)
    result = partial_svd(A, 5, which, skip=skip, rng=0)
    assert_triplets(A, result, placed(values, 5, which, skip))
    assert result.completeness == "counted"
    assert 0 < result.solves < 200


@pytest.mark.parametrize("skip", [95, 100, 118, 140, 165])
@pytest.mark.parametrize("solver", ["dense", "shift-invert"])
def test_places_among_copies_and_zeros(skip, solver):
    values = np.r_[np.zeros(100), np.full(20, 0.3), np.linspace(0.4, 1, 80)]
    A = mixed(values, "tall")
    result = partial_svd(A, 7, "SM", skip=skip, solver=solver, rng=0)
    assert_triplets(A, result, placed(values, 7, "SM", skip))


@pytest.mark.parametrize(("which", "skip"), [("LM", 12), ("SM", 12), ("SM", 280)])
def test_an_operator_computes_them(which, skip, no_dense):
    values = np.linspace(0.1, 1, 300)
    A = mixed(values)
    result = partial_svd(CountingOperator(A), 3, which, skip=skip, rng=0)
    assert_triplets(A, result, placed(values, 3, which, skip))


def test_a_stopped_run_keeps_its_budget_and_claims_no_place(no_dense):
    A = CountingOperator(mixed(np.linspace(0.1, 1, 300)))
    with pytest.raises(NoConvergence) as stopped:
        partial_svd(A, 2, skip=60, max_products=200, rng=0)
    assert A.products <= 200 + 4 * 2
    assert not stopped.value.result.s.size


def test_a_small_array_through_svds():
    s = svds(np.diag(np.arange(1.0, 9)), 2, options={"skip": 3})[1]
    assert_allclose(s, [4, 5])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"skip": -1}, "integer >= 0"),
        ({"skip": 1.5}, "integer >= 0"),
        ({"skip": 7}, "only 8 singular values"),
        ({"skip": 1, "which": 2.5}, "counts from an end"),
        ({"skip": 1, "which": "SM", "nonzero": True}, "Leave the others out"),
        ({"skip": 1, "known": []}, "Leave the others out"),
        ({"skip": 1, "reference": True}, "neither"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        partial_svd(np.eye(8), 2, **options)
