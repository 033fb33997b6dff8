"""Test matrices, and assertions that rest on LAPACK's dense SVD."""

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

PRODUCT_SOLVERS = ("hjdsvd", "rhjdsvd", "davidson", "lanczos")
ITERATIVE_SOLVERS = (*PRODUCT_SOLVERS, "shift-invert")
SOLVERS = ("auto", *ITERATIVE_SOLVERS, "dense")
TALL, SQUARE, WIDE = (90, 60), (60, 60), (60, 90)


def gaussian(rng, shape, dtype=float):
    x = rng.standard_normal(shape)
    if np.dtype(dtype).kind == "c":
        x = x + 1j * rng.standard_normal(shape)
    return x.astype(dtype)


def random_sparse(shape=TALL, dtype=float, seed=0, per_row=8):
    """Return a CSR array with about ``per_row`` normal entries in each row."""
    rng = np.random.default_rng(seed)
    count = per_row * shape[0]
    places = tuple(rng.integers(size, size=count, dtype=np.int32) for size in shape)
    return sparse.csr_array((gaussian(rng, count, dtype), places), shape=shape)


def with_values(values, shape, dtype=float, seed=0):
    """Return a dense matrix with these singular values and random vectors."""
    rng = np.random.default_rng(seed)
    u, v = (np.linalg.qr(gaussian(rng, (n, len(values)), dtype))[0] for n in shape)
    return ((u * values) @ v.conj().T).astype(dtype)


def difference_matrix(n):
    """Return the (n + 1, n) first difference, and its singular values, ascending."""
    A = sparse.diags_array([1.0, -1.0], offsets=[0, -1], shape=(n + 1, n), format="csr")
    return A, 2 * np.sin(np.arange(1, n + 1) * np.pi / (2 * n + 2))


class CountingOperator(LinearOperator):
    """A matrix as an operator; ``spy(products, image)`` may replace each image."""

    def __init__(self, A, spy=lambda products, image: image):
        super().__init__(A.dtype, A.shape)
        self.matrix, self.adjoint_matrix = A, A.conj().T
        self.spy, self.products = spy, 0

    def _multiply(self, matrix, x):
        self.products += 1 if x.ndim == 1 else x.shape[1]
        return self.spy(self.products, matrix @ x)

    def _matmat(self, x):
        return self._multiply(self.matrix, x)

    def _rmatmat(self, x):
        return self._multiply(self.adjoint_matrix, x)

    _matvec, _rmatvec = _matmat, _rmatmat


def dense(A):
    """Return a matrix as an array in double precision."""
    A = A.toarray() if sparse.issparse(A) else np.asarray(A)
    return A.astype(complex if A.dtype.kind == "c" else float)


def singular_values(A):
    return np.linalg.svd(dense(A), compute_uv=False)[::-1]


def nearest_values(A, k, which="LM"):
    values = singular_values(A)
    target = {"LM": values[-1], "SM": 0}.get(which, which)
    return np.sort(values[np.argsort(abs(values - target), kind="stable")[:k]])


def triplets(result):
    """Return ``(u, s, vh)`` from the answer of either interface."""
    return result if isinstance(result, tuple) else (result.u, result.s, result.vh)


def residuals(A, result):
    u, s, vh = map(dense, triplets(result))
    v = vh.conj().T
    return np.linalg.norm(np.vstack([A @ v - u * s, A.conj().T @ u - v * s]), axis=0)


def assert_orthonormal(columns, tol=1e-12):
    gram = columns.conj().T @ columns
    assert_allclose(gram, np.eye(len(gram)), rtol=0, atol=tol)


def assert_triplets(A, result, expected, tol=None):
    """Assert orthonormal triplets of the expected values, to ``tol`` times the norm."""
    u, s, vh = triplets(result)
    if tol is None:
        tol = 1e-5 if s.dtype == np.float32 else 1e-13
    A, k = dense(A), len(expected)
    limit = tol * np.linalg.norm(A, 2)
    assert (u.shape, s.shape, vh.shape) == ((len(A), k), (k,), (k, A.shape[1]))
    assert_array_equal(s, np.sort(abs(s)))
    assert_allclose(s, expected, rtol=0, atol=limit)
    assert_allclose(residuals(A, result), 0, atol=limit, err_msg="residuals")
    assert_orthonormal(u, 10 * tol)
    assert_orthonormal(vh.conj().T, 10 * tol)


def assert_known(A, result, values, k, which="LM", tol=1e-13):
    """Like `assert_nearest`, for a matrix with these values, which stays sparse."""
    u, s, vh = triplets(result)
    norm = max(values)
    target = {"LM": norm, "SM": 0}.get(which, which)
    assert s.shape == (k,)
    distances = (np.sort(abs(x - target))[:k] for x in (dense(s), values))
    assert_allclose(*distances, rtol=0, atol=10 * tol * norm)
    assert_allclose(residuals(A, result), 0, atol=tol * norm, err_msg="residuals")
    assert_orthonormal(u, 10 * tol)
    assert_orthonormal(vh.conj().T, 10 * tol)


def assert_nearest(A, result, k, which="LM", tol=None):
    assert_triplets(A, result, nearest_values(A, k, which), tol)


def assert_same_bits(first, second):
    for a, b in zip(triplets(first), triplets(second), strict=True):
        assert_array_equal(a, b, strict=True)


def same_bits(first, second):
    return all(map(np.array_equal, triplets(first), triplets(second)))
