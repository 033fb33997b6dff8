"""Centring, against dense arithmetic and scikit-learn's StandardScaler."""

import pickle
import tracemalloc

import dask.array as da
import numpy as np
import pytest
from checks import CountingOperator, gaussian, random_sparse
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from sklearn.preprocessing import StandardScaler

from jdsvds import centered, svds

FORMS = {
    "dense": np.asarray,
    "csr": sparse.csr_array,
    "csc_matrix": sparse.csc_matrix,
    "coo": sparse.coo_array,
    "lil": sparse.lil_array,
    "dok": sparse.dok_array,
    "bsr": sparse.bsr_array,
    "dia": sparse.dia_array,
    "operator": aslinearoperator,
    "dask": lambda X: da.from_array(X, chunks=(len(X) // 3, -1)),
    "dask tiles": lambda X: da.from_array(X, chunks=(len(X) // 2, 7)),
    "dask sparse": lambda X: FORMS["dask"](X).map_blocks(sparse.csr_array),
}


def explicitly_centered(X, scale=False):
    X = X.astype(np.result_type(X, float))
    for _ in range(2):
        X = X - X.mean(axis=0)
    return X / np.where(X.any(axis=0), X.std(axis=0), 1) if scale else X


def entries(operator):
    return operator @ np.eye(operator.shape[1])


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("dtype", [float, complex, np.float32, np.complex64])
@pytest.mark.parametrize("shape", [(30, 12), (12, 30)])
@pytest.mark.parametrize("scale", [False, True])
def test_products_are_those_of_the_centred_matrix(form, dtype, shape, scale):
    X = random_sparse(shape, dtype).toarray()
    X[:, 3] += 50
    C, expected = centered(FORMS[form](X), scale=scale), explicitly_centered(X, scale)
    y = gaussian(np.random.default_rng(0), (shape[0], 2), complex)
    assert_allclose(entries(C), expected, atol=1e-12)
    assert_allclose(C.H @ y, expected.conj().T @ y, atol=1e-11)
    assert_allclose(C.rmatvec(y[:, 0]), expected.conj().T @ y[:, 0], atol=1e-11)
    assert C.dtype == (C @ np.ones(shape[1], dtype)).dtype == dtype


@pytest.mark.parametrize("form", FORMS)
def test_mean_and_scale_are_standard_scalers(form):
    X = random_sparse((40, 12)).toarray()
    X[:, 0], X[:, 1], X[:, 2] = 0, 0.1, [0.3, 0.1 + 0.2] * 20
    scaler, C = StandardScaler().fit(X), centered(FORMS[form](X), scale=True)
    assert_allclose(C.mean, scaler.mean_, atol=1e-15)
    assert_allclose(C.scale, scaler.scale_, rtol=1e-13)
    assert_array_equal(centered(FORMS[form](X)).scale, np.ones(12))


@pytest.mark.parametrize("form", ["dense", "csr", "dask tiles", "dask sparse"])
@pytest.mark.parametrize("mean", [1e4, -1e13, 1e10j])
@pytest.mark.parametrize("scale", [False, True])
def test_means_that_dwarf_the_spread_cost_no_digits(form, mean, scale):
    X = random_sparse((90, 20), type(mean)).toarray()
    X[:, ::3] += mean
    C, expected = centered(FORMS[form](X), scale=scale), explicitly_centered(X, scale)
    assert_allclose(entries(C), expected, atol=1e-13)
    assert_allclose(
        svds(C, 3, return_singular_vectors=False, rng=0)[::-1],
        np.linalg.svd(expected, compute_uv=False)[:3],
        rtol=1e-12,
    )


@pytest.mark.parametrize("size", [1e-200, 1e200])
def test_variances_do_not_leave_the_range_of_floats(size):
    X = random_sparse((30, 12))
    C = centered(X * size, scale=True)
    assert_allclose(C.scale / size, X.toarray().std(axis=0), rtol=1e-13)


def test_a_constant_matrix_becomes_exactly_zero():
    assert not entries(centered(np.full((37, 5), 0.1))).any()


@pytest.mark.parametrize("dtype", [np.int8, float])
@pytest.mark.parametrize("form", ["csr", "coo"])
def test_duplicates_add_up_and_the_input_is_left_alone(dtype, form):
    data = np.array([100, 3, 100, 5], dtype)
    A = sparse.csr_array((data, [1, 0, 1, 0], [0, 3, 4, 4]), shape=(3, 2)).asformat(
        form
    )
    arrays = [A.data, *(A.coords if form == "coo" else (A.indices, A.indptr))]
    before = pickle.dumps(arrays)
    expected = explicitly_centered(np.array([[3, 200], [5, 0], [0, 0]]), scale=True)
    assert_allclose(entries(centered(A, scale=True)), expected, atol=1e-15)
    assert pickle.dumps(arrays) == before


@pytest.mark.parametrize("form", ["sparse", "dense"])
def test_no_dense_copy_is_made(form):
    shape = 4000, 500
    if form == "sparse":
        A = sparse.hstack([random_sparse(shape), np.full((4000, 1), 1e9)], "csr")
    else:
        A = gaussian(np.random.default_rng(0), shape, np.float32) + 1000
    tracemalloc.start()
    C = centered(A, scale=True)
    image = C.H @ (C @ np.ones(A.shape[1]))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * np.prod(shape)
    expected = explicitly_centered(A if form == "dense" else A.toarray(), scale=True)
    assert_allclose(image, expected.T @ expected.sum(axis=1), atol=1e-8)


def test_an_operator_costs_one_product_unless_it_is_scaled():
    A = CountingOperator(random_sparse((12, 30)))
    centered(A)
    assert A.products == 1
    centered(A, scale=True)
    assert A.products == 1 + 1 + 12


def test_an_operator_may_reuse_its_output_buffer():
    X, buffer = random_sparse((30, 12)).toarray(), np.empty(30)
    A = LinearOperator(
        X.shape, lambda x: np.dot(X, x, out=buffer), X.T.dot, dtype=float
    )
    assert_allclose(entries(centered(A)), explicitly_centered(X), atol=1e-14)


def test_the_operator_pickles():
    C = centered(random_sparse((30, 12)), scale=True)
    assert_array_equal(entries(pickle.loads(pickle.dumps(C))), entries(C))


@pytest.mark.parametrize("form", ["dense", "csr", "dask"])
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_entries_that_are_not_finite_are_refused(form, value):
    X = np.ones((6, 3))
    X[:2, 1] = value, -value
    with pytest.raises(ValueError, match="NaN or infinity"):
        centered(FORMS[form](X))


def test_duplicates_that_scipy_later_sums_in_place_change_nothing():
    arrays = np.arange(1.0, 7), np.array([0, 0, 1, 1, 1, 0]), np.array([0, 3, 5, 6])
    X = sparse.csr_array(arrays, (3, 2))
    C, D = centered(X), X.toarray()
    X.sum_duplicates()
    assert_allclose(C @ np.eye(2), D - D.mean(axis=0), atol=1e-14)
