"""`weights=`, against LAPACK on the explicitly transformed matrix."""

import numpy as np
import pytest
from checks import dense, gaussian, random_sparse
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator, splu

from jdsvds import NoConvergence, centered, interval_svd, partial_svd, truncated_svd

TALL, SQUARE, WIDE = (50, 36), (40, 40), (36, 50)


def weight(kind, size):
    if kind is None:
        return None
    scaling = np.random.default_rng(size).uniform(0.3, 3, size)
    if kind == "vector":
        return scaling
    beside = {"complex": 0.6 + 0.8j, "stiff": -1.999}.get(kind, 1.0)
    bands = [np.conj(beside), 4.0, beside]
    band = sparse.diags_array(bands, offsets=[-1, 0, 1], shape=(size, size))
    matrix = sparse.diags_array(scaling) @ band @ sparse.diags_array(scaling)
    return matrix.toarray() if kind == "dense" else matrix


def weights_for(shape, left="mass", right="mass"):
    return weight(left, shape[0]), weight(right, shape[1])


def roots(A, weights):
    full = (
        np.eye(size) if w is None else np.diag(w) if w.ndim == 1 else dense(w)
        for w, size in zip(weights, A.shape, strict=True)
    )
    return [np.linalg.cholesky(w).conj().T for w in full]


def values_of(A, weights):
    left, right = roots(A, weights)
    return np.linalg.svd(left @ dense(A) @ np.linalg.inv(right), compute_uv=False)[::-1]


def nearest(values, k, which):
    target = {"LM": values[-1], "SM": 0}.get(which, which)
    return np.sort(values[np.argsort(abs(values - target))[:k]])


def assert_weighted(A, weights, result, expected, tol=1e-12):
    left, right = roots(A, weights)
    B = left @ dense(A) @ np.linalg.inv(right)
    u, v, s = left @ result.u, right @ result.vh.conj().T, result.s
    limit = tol * np.linalg.norm(B, 2)
    assert_allclose(s, expected, rtol=0, atol=limit)
    errors = np.linalg.norm(np.vstack([B @ v - u * s, B.conj().T @ u - v * s]), axis=0)
    assert_allclose([errors, result.residuals], 0, atol=limit)
    for x in (u, v):
        assert_allclose(x.conj().T @ x, np.eye(len(s)), atol=10 * tol)


@pytest.mark.parametrize("shape", [TALL, SQUARE, WIDE])
@pytest.mark.parametrize(
    ("left", "right", "dtype"),
    [
        ("vector", "vector", complex),
        ("mass", None, float),
        (None, "complex", float),
        ("complex", "complex", complex),
        ("dense", "mass", complex),
        ("stiff", "stiff", float),
    ],
)
def test_every_target_by_products_and_by_factors(shape, left, right, dtype):
    A, weights = random_sparse(shape, dtype), weights_for(shape, left, right)
    values = values_of(A, weights)
    for which, solver in [
        ("LM", "lanczos"),
        ("SM", "auto"),
        ("SM", "shift-invert"),
        (1.01 * values[20], "shift-invert"),
    ]:
        result = partial_svd(A, 3, which, weights=weights, solver=solver, rng=0)
        assert_weighted(A, weights, result, nearest(values, 3, which))
    assert result.completeness == "counted"


@pytest.mark.parametrize("shape", [TALL, WIDE])
@pytest.mark.parametrize("kinds", [("vector", "vector"), ("mass", "dense")])
@pytest.mark.parametrize("form", [dense, aslinearoperator, centered])
@pytest.mark.parametrize(("dtype", "tol"), [(complex, 1e-12), (np.float32, 2e-5)])
def test_every_kind_of_input(shape, kinds, form, dtype, tol):
    A, weights = random_sparse(shape, dtype), weights_for(shape, *kinds)
    given = A.toarray() if form is dense else form(A)
    A = dense(A) - dense(A).mean(axis=0) * (form is centered)
    values = values_of(A, weights)
    result = partial_svd(given, 2, weights=weights, solver="lanczos", rng=0)
    assert result.u.dtype == result.vh.dtype == dtype
    assert_weighted(A, weights, result, values[-2:], tol)
    norm = np.linalg.norm(values) if form is aslinearoperator else None
    share = 0.999 * (values[-5:] ** 2).sum() / (values**2).sum()
    result = truncated_svd(given, energy=share, frobenius_norm=norm, weights=weights)
    assert_weighted(A, weights, result, values[-5:], tol)


@pytest.mark.parametrize("shape", [TALL, WIDE])
def test_interval_known_start_and_an_unfinished_run(shape):
    A, weights = random_sparse(shape, complex), weights_for(shape, "complex", "mass")
    values, options = values_of(A, weights), {"weights": weights, "rng": 0}
    band = interval_svd(A, values[5], values[9], factorize=True, **options)
    assert_weighted(A, weights, band, values[5:10])
    options["solver"] = "lanczos"
    first = partial_svd(A, 2, **options)
    following = partial_svd(A, 2, known=first, **options)
    assert_weighted(A, weights, following, values[-4:-2])
    again = partial_svd(A, 2, start=first, check=False, **options)
    assert again.products < first.products / 2
    with pytest.raises(ValueError, match="`known`"):
        partial_svd(A, 2, known=partial_svd(A, 2), **options)
    with pytest.raises(NoConvergence) as caught:
        partial_svd(A, 2, max_products=35, **options)
    estimate = caught.value.estimate
    assert_allclose(
        estimate.vh @ weights[1] @ estimate.vh.conj().T, np.eye(2), atol=1e-9
    )
    assert_weighted(
        A, weights, partial_svd(A, 2, start=estimate, **options), values[-2:]
    )


@pytest.mark.parametrize("kind", ["vector", "complex"])
def test_the_callers_solvers(kind):
    A, weights = random_sparse(SQUARE, complex), weights_for(SQUARE, kind, kind)
    for given, options in [
        (aslinearoperator(A), {"inverse": splu(A.tocsc())}),
        (A, {"factorize": splu}),
        (A, {"solver": "rhjdsvd"}),
    ]:
        result = partial_svd(given, 2, "SM", weights=weights, rng=0, **options)
        assert_weighted(A, weights, result, values_of(A, weights)[:2])


@pytest.mark.parametrize("solver", ["auto", "lanczos", "shift-invert"])
def test_nonzero(solver):
    A = random_sparse(TALL) @ sparse.diags_array(1.0 * (np.arange(36) > 4))
    weights = weights_for(TALL)
    result = partial_svd(
        A, 2, "SM", nonzero=True, weights=weights, solver=solver, rng=0
    )
    assert_weighted(A, weights, result, values_of(A, weights)[5:7])


def test_a_large_pencil_stays_sparse():
    n = 8000
    ones = np.ones(n)
    mass = sparse.diags_array([ones[1:], 4 * ones, ones[1:]], offsets=[-1, 0, 1]) / 6
    A = sparse.diags_array([1.0, -1.0], offsets=[0, -1], shape=(n + 1, n))
    result = partial_svd(A, 3, "SM", weights=(None, mass), rng=0)
    angles = np.arange(1, 4) * np.pi / (n + 1)
    assert_allclose(
        result.s, 2 * np.sin(angles / 2) / np.sqrt((2 + np.cos(angles)) / 3)
    )
    assert result.solver == "shift-invert"


def test_nothing_of_the_callers_changes():
    A, weights = (
        gaussian(np.random.default_rng(0), TALL),
        weights_for(TALL, "vector", "dense"),
    )
    copies = [x.copy() for x in (A, *weights)]
    partial_svd(A, 2, weights=weights)
    for x, copy in zip((A, *weights), copies, strict=True):
        assert_array_equal(x, copy)


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize(
    ("left", "message"),
    [
        ([1, 0], "not positive definite"),
        ([1, 1j + 1], "not Hermitian"),
        ([1, np.nan], "NaN"),
        ([1, 1, 1], "shape"),
        ([[1, 2], [2, 1]], "not positive definite"),
        ([[1, -1], [-1, 1]], "not positive definite"),
        ([[2, 1], [0, 2]], "not Hermitian"),
    ],
)
def test_bad_weights(form, left, message):
    with pytest.raises(ValueError, match=f"left one of `weights`.*{message}"):
        partial_svd(np.eye(2), 1, weights=(form(left), None))


def test_other_mistakes():
    with pytest.raises(ValueError, match="pair"):
        partial_svd(np.eye(2), 1, weights=np.ones(2))
    with pytest.raises(TypeError, match="operator"):
        partial_svd(np.eye(2), 1, weights=(aslinearoperator(np.eye(2)), None))
    with pytest.raises(ValueError, match="preconditioner"):
        partial_svd(np.eye(2), 1, weights=([1, 2], None), preconditioner=np.eye(2))
