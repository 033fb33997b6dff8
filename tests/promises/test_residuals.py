"""Sums that round one way, against products in a higher precision."""

import math

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from checks import assert_nearest, random_sparse
from numpy.testing import assert_allclose
from scipy import linalg, sparse

from jdsvds import (
    NoConvergence,
    centered,
    condition_number,
    matrix_rank,
    null_space,
    partial_svd,
    svds,
)
from jdsvds._engine.operators.dense import DenseProducts

needs_long_double = pytest.mark.skipif(
    np.finfo(np.longdouble).eps > 1e-18, reason="needs extended precision"
)


def true_residuals(A, result, dtype=float):
    A, u, v = (x.astype(dtype) for x in (A, result.u, result.vh.T))
    parts = np.vstack([A @ v - u * result.s, A.T @ u - v * result.s])
    return np.sqrt((parts**2).sum(axis=0)).astype(float)


@pytest.mark.parametrize("copies", [True, False])
def test_a_single_array_is_answered_in_double_whatever_its_size(copies, set_limits):
    set_limits(dense=0, copy=2**28 * copies)
    A = np.random.default_rng(0).standard_normal((5000, 40), np.float32)
    A[:, 0] *= 1e-7
    assert condition_number(A, rng=0) == pytest.approx(
        np.linalg.cond(A.astype(float)), rel=1e-3
    )
    assert (matrix_rank(A, 1e-9, rng=0), matrix_rank(A, 1e-6, rng=0)) == (40, 39)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("rtol", [0, 3e-6, 1e-6, 2e-7])
def test_residuals_of_a_nearly_constant_single_matrix(form, rtol, set_costs, spy):
    set_costs(dense_entry=1e-8, sparse_entry=1e-8, gemm_term=3e-10)
    A = np.float32(0.1) + np.diag(np.linspace(0, 1, 1200, dtype=np.float32) ** 20)
    twins = spy(DenseProducts, "in_double")
    result = partial_svd(form(A), 3, rtol=rtol, solver="lanczos", rng=0)
    truth = true_residuals(A, result)
    assert truth.max() <= (rtol or 2.5e-6) * result.s[-1]
    assert_allclose(result.residuals, truth, rtol=1e-3)
    assert bool(twins) == (form is np.asarray and not 0 < rtol < 2.5e-6)


def fan(n):
    rim = np.arange(1, n)
    edges = np.r_[0 * rim, rim[:-1]], np.r_[rim, rim[1:]]
    W = sparse.csr_array((np.ones(2 * n - 3), edges), (n, n))
    return sparse.csr_array(sparse.diags_array((W + W.T).sum(axis=1)) - W - W.T)


@needs_long_double
@pytest.mark.parametrize("rtol", [0, 1e-12])
@pytest.mark.parametrize("kind", ["hub", "tall", "wide"])
def test_long_sums_keep_the_promise_in_double(kind, rtol):
    A = (
        fan(100_000)
        if kind == "hub"
        else np.full((150_000, 3), 0.1) + np.eye(150_000, 3)
    )
    A = A.T.copy() if kind == "wide" else A
    result = partial_svd(A, 1, rtol=rtol, solver="lanczos", rng=0)
    truth = true_residuals(A, result, np.longdouble) / result.s
    assert truth <= (rtol or 1e-13)
    assert truth <= result.residuals / result.s + 2e-14


@needs_long_double
@pytest.mark.parametrize("rtol", [2e-14, 4e-15, 1e-15])
def test_an_rtol_near_rounding_is_met_or_refused(rtol):
    A = np.full((4000, 300), 0.1) + np.eye(4000, 300)
    for B in (A, sparse.csr_array(A)):
        try:
            result = partial_svd(B, 1, rtol=rtol, solver="lanczos", rng=0)
        except NoConvergence:
            assert rtol < 1e-14
        else:
            assert true_residuals(B, result, np.longdouble) <= rtol * result.s


def test_condition_number_beside_an_intercept():
    n, rows = 100_000, np.arange(30, 100_000)
    groups = sparse.csr_array((np.ones(n - 30), (rows, rows % 200)), (n, 200))
    design = sparse.hstack([np.ones((n, 1)), groups])
    largest = math.sqrt(linalg.eigvalsh((design.T @ design).toarray())[-1])
    found = condition_number(sparse.block_diag([design, [[1e-10]]], "csr"), rng=0)
    assert found == pytest.approx(largest / 1e-10, rel=1e-2)


@pytest.mark.parametrize("dtype", [bool, np.int8, np.float32])
def test_weights_add_duplicates_as_numbers(dtype):
    places = np.random.default_rng(0).integers(40, size=(2, 900))
    places[:, :300] = 0
    entries = np.ones(900, dtype)
    A = sparse.coo_array((entries, tuple(places)), (40, 40))
    exact = sparse.coo_array((entries.astype(float), tuple(places)), (40, 40)).toarray()
    result = partial_svd(A, 2, weights=(np.ones(40), None), rng=0)
    assert_allclose(result.s, linalg.svdvals(exact)[1::-1], rtol=1e-6)
    diagonal = np.r_[np.zeros(300, int), 0:40]
    weight = sparse.coo_array((np.ones(340, dtype), (diagonal, diagonal)))
    result = partial_svd(np.eye(40), 1, weights=(weight, None), rng=0)
    assert result.s == pytest.approx(math.sqrt(301))


@pytest.mark.parametrize("density", [0.4, 0.98])
@pytest.mark.parametrize(("dtype", "bound"), [(np.float32, 2.5e-6), (float, 1e-13)])
def test_centred_data_that_is_nearly_full(dtype, bound, density, set_costs):
    set_costs(sparse_entry=1e-8)
    D = (np.random.default_rng(0).random((3000, 500)) < density).astype(dtype)
    result = partial_svd(centered(sparse.csr_array(D)), 10, solver="lanczos", rng=0)
    assert (
        true_residuals(D - D.mean(axis=0, dtype=float), result).max()
        <= bound * result.s[-1]
    )


@pytest.mark.parametrize(
    "offset", [np.int64(17 * 10**17), np.int64(-(2**62)), np.uint64(2**64 - 2000)]
)
@pytest.mark.parametrize(
    "form",
    [
        np.asarray,
        sparse.csr_array,
        pytest.param(lambda x: da.from_array(x, (70, 4)), id="dask"),
        pytest.param(lambda x: pd.DataFrame(x).astype({1: float}), id="frame"),
    ],
)
def test_centring_keeps_the_spread_of_large_integers(form, offset):
    D = np.random.default_rng(0).integers(1000, size=(200, 6))
    offsets = np.array([1, 0, 1, 1, 0, 1], offset.dtype) * offset
    given = D.astype(offset.dtype) + offsets
    C = centered(form(given), scale=True)
    assert_allclose(C.mean, given.mean(axis=0))
    assert_allclose(C.scale, D.std(axis=0))
    assert_nearest((D - D.mean(axis=0)) / D.std(axis=0), svds(C, 2, rng=0), 2)


def test_centring_integers_from_both_ends_of_their_range():
    D = np.array([[2**63 - 1, 5], [-(2**63), 7]])
    assert_allclose(centered(D) @ np.eye(2), [[2.0**63, -1], [-(2.0**63), 1]])


def test_every_dense_svd_has_a_second_driver(monkeypatch):
    def fail(matrix, *arguments, **options):
        failed.append(matrix.ndim)
        raise np.linalg.LinAlgError("SVD did not converge")

    failed, A = [], random_sparse((200, 120)) @ sparse.diags_array(np.arange(120.0))
    monkeypatch.setattr(np.linalg, "svd", fail)
    assert matrix_rank(A, solver="dense") == 119
    assert null_space(A, side="left", solver="dense").shape == (200, 81)
    assert matrix_rank(A, solver="lanczos", rng=0) == 119
    assert set(failed) == {2, 3}
