"""A request costs what it asks for, however many copies and zeros lie beside it."""

import math

import numpy as np
import pytest
from checks import CountingOperator, assert_known, assert_orthonormal
from known_spectra import mixed, with_bulk
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from jdsvds import (
    count_singular_values,
    interval_svd,
    null_space,
    partial_svd,
    svds,
    truncated_svd,
)

pytestmark = pytest.mark.usefixtures("no_dense")

FORMS = [sparse.csr_array, aslinearoperator]


def work_of(result):
    return result.products + result.solves


@pytest.mark.parametrize("which", ["LM", "SM", 1.0])
@pytest.mark.parametrize("form", FORMS)
def test_the_zero_matrix(form, which):
    result = partial_svd(form(sparse.csr_array((800, 600))), 3, which, rng=0)
    assert result.s.tolist() == [0, 0, 0]
    assert work_of(result) < 100


def test_a_start_in_the_null_space_does_not_pass_for_the_zero_matrix():
    A = sparse.diags_array(np.r_[np.zeros(598), 1, 2])
    assert_allclose(partial_svd(A, 2, start=np.eye(600, 2), rng=0).s, [1, 2])


@pytest.mark.parametrize("others", [0, 5])
def test_energy_takes_only_the_copies_that_it_needs(others):
    values = np.r_[np.ones(1000), np.full(others, 0.5)]
    result = truncated_svd(mixed(values), energy=11.5 / (values @ values), rng=0)
    assert_allclose(result.s, np.ones(12))
    assert result.products < 600


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("shape", ["square", "tall"])
def test_a_small_target_beside_many_zeros(shape, form):
    values = with_bulk(3000, np.zeros(400))
    result = partial_svd(form(A := mixed(values, shape)), 3, 1e-3, rng=0)
    assert_known(A, result, values, 3, 1e-3)
    assert work_of(result) < (1500 if form is sparse.csr_array else 8000)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("hidden", [1e-11, 1e-8, 1e-5])
def test_a_tiny_value_among_many_zeros_is_nearer_a_target(hidden, form, trace):
    values = with_bulk(600, np.zeros(40), hidden)
    result = partial_svd(form(A := mixed(values)), 3, 1e-3, rng=0)
    assert_known(A, result, values, 3, 1e-3)
    # The zeros are not fetched one by one.
    assert len(trace.filters) < 4


def paths(count, seed=0):
    """Return the incidence matrix of separate paths, which is wide, and its values."""
    sizes = np.random.default_rng(seed).integers(5, 40, count)
    blocks = [
        sparse.eye_array(n - 1, n) - sparse.eye_array(n - 1, n, k=1) for n in sizes
    ]
    values = np.concatenate(
        [2 * np.sin(np.pi * np.arange(1, n) / (2 * n)) for n in sizes]
    )
    return sparse.block_diag(blocks, "csr"), np.sort(values)


@pytest.mark.parametrize("low", [1e-11, 1e-9, 1e-6])
def test_an_interval_from_just_above_many_zeros(low):
    B, values = paths(300)
    high, L = values[5] ** 2 * (1 + 1e-6), B.T @ B
    result = interval_svd(L, low, high, rng=0)
    assert_allclose(result.s, values[values**2 <= high] ** 2)
    assert work_of(result) < 1500
    assert (
        count_singular_values(L, low, 1.01, max_products=500, rng=0)
        == (values**2 < 1.01).sum()
    )


def test_a_count_from_just_above_the_zeros_of_a_wide_matrix():
    B, values = paths(300)
    doubled = sparse.vstack([B, B[:200]])
    assert doubled.shape[0] < doubled.shape[1]
    assert count_singular_values(doubled, 1e-8, 9, max_products=500, rng=0) == len(
        values
    )


@pytest.mark.parametrize("rcond", [3e-13, 1e-13])
def test_a_wide_graded_null_space_comes_from_one_lu(rcond):
    values, steps = np.logspace(0, -16, 200), []
    A = mixed(values, "wide", is_far=True)
    basis = null_space(A, rcond, solver="shift-invert", callback=steps.append, rng=0)
    assert basis.shape[1] == 100 + (values <= rcond).sum()
    assert_orthonormal(basis)
    assert_allclose(A @ basis, 0, atol=rcond)
    assert steps[-1].products < 5000


def test_an_interval_of_a_single_operator():
    A = sparse.diags_array(np.linspace(0.1, 1, 1500)).tocsr()
    double, single = (
        interval_svd(aslinearoperator(x), 0.5, 0.53, rng=0) for x in (A, A.astype("f"))
    )
    assert_allclose(single.s, double.s, atol=1e-5)
    assert single.products < 2 * double.products


@pytest.mark.parametrize(
    "ask",
    [
        pytest.param(lambda A: interval_svd(A, 0, np.inf), id="all"),
        pytest.param(lambda A: interval_svd(A, 1.5, 1.6), id="band"),
        pytest.param(lambda A: truncated_svd(A, cutoff=0.6), id="cutoff"),
        pytest.param(
            lambda A: truncated_svd(A, energy=0.9, frobenius_norm=1528), id="energy"
        ),
        pytest.param(lambda A: null_space(A, 0.9), id="null"),
    ],
)
def test_an_answer_that_cannot_fit_is_refused_at_once(ask):
    A = CountingOperator(sparse.diags_array(np.linspace(1, 2, 10**6)).tocsr())
    with pytest.raises(MemoryError, match="fewer at a time"):
        ask(A)
    assert A.products < 300


def test_a_threshold_costs_little_more_than_knowing_k():
    rng = np.random.default_rng(0)
    noise = sparse.random_array(
        (3000, 1500), density=0.04, rng=0, data_sampler=rng.normal
    )
    U, V = rng.normal(size=(3000, 10)) / 20, rng.normal(size=(10, 1500)) / 2
    A = aslinearoperator(noise.tocsr()) + aslinearoperator(U) @ aslinearoperator(V)
    told = partial_svd(A, 10, rng=0)
    for found in (
        interval_svd(A, 25, math.inf, rng=0),
        truncated_svd(A, cutoff=25 / told.s[-1], rng=0),
    ):
        assert_allclose(found.s, told.s)
        assert found.products <= 2 * told.products


@pytest.mark.parametrize("dtype", [np.float32, float])
def test_a_nearly_orthogonal_matrix(dtype):
    values = np.r_[1.0005, 1.0003, 0, np.ones(1497)]
    A = mixed(values, is_far=True).astype(dtype)
    assert_known(
        A,
        partial_svd(A, 25, rng=0),
        values,
        25,
        tol=2.5e-6 if dtype is np.float32 else 1e-13,
    )


def test_loosely_converged_neighbours_do_not_hold_up_a_zero():
    values = with_bulk(1500, np.zeros(3), [0.03, 0.05, 0.07])
    A, steps = mixed(values, "tall", is_far=True), []
    options = {"callback": steps.append}
    s = svds(A, 5, tol=1e-2, which="SM", solver="lanczos", options=options, rng=0)[1]
    assert_allclose(s, values[:5], atol=1e-8)
    assert steps[-1].products < 10_000
