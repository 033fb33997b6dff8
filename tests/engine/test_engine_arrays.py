"""Orthogonalisation and the threaded kernels, against plain dense arithmetic."""

import numpy as np
import pytest
from checks import assert_orthonormal, gaussian, random_sparse, with_values
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from jdsvds._engine import arrays, sparse_products, threads

pytestmark = pytest.mark.parametrize("dtype", [float, complex])


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def basis(rng, dtype):
    return np.linalg.qr(gaussian(rng, (50, 8), dtype))[0]


@pytest.fixture(params=[1, 3], ids="{} threads".format)
def team(request, monkeypatch):
    monkeypatch.setattr(threads, "DENSE_ENTRIES_PER_THREAD", 10)
    monkeypatch.setattr(sparse_products, "ENTRIES_PER_THREAD", 10)
    with threads.working_team(request.param) as team:
        yield team


@pytest.mark.parametrize("novelty", [10, 1e-4, 1e-12])
def test_a_remainder_is_orthogonal_however_small(rng, basis, team, dtype, novelty):
    x = basis @ gaussian(rng, 8, dtype) + novelty * gaussian(rng, 50, dtype)
    bases = basis[:, :3], basis[:, :0], basis[:, 3:]
    rest, coordinates, size = arrays.orthogonalize_long(x.copy(), bases, team)
    assert_orthonormal(np.column_stack([basis, rest / size]), 1e-14)
    assert_allclose(basis @ coordinates + rest, x, rtol=0, atol=1e-13)


def test_nothing_is_left_beside_a_whole_basis(rng, dtype):
    whole = np.linalg.qr(gaussian(rng, (9, 9), dtype))[0]
    assert arrays.orthogonalize(gaussian(rng, 9, dtype), (whole,))[2] == 0


@pytest.mark.parametrize("decades", [0, 9])
def test_orthonormal_columns_span_the_block(basis, dtype, decades):
    block = with_values(np.logspace(-decades, 0, 5), (50, 5), dtype, seed=1)
    both = np.hstack([basis, arrays.orthonormal_columns(block, (basis,), 0.0)])
    assert_orthonormal(both, 1e-14)
    assert_allclose(both @ (both.conj().T @ block), block, rtol=0, atol=1e-14)


def test_columns_that_add_nothing_are_dropped(rng, basis, dtype):
    new = gaussian(rng, 50, dtype)
    block = np.column_stack([basis[:, 0], new, 0 * new, new + basis[:, 1]])
    assert arrays.orthonormal_columns(block, (basis,), 1e-3).shape == (50, 1)


def test_cholesky_is_used_only_where_it_is_safe(rng, basis, dtype):
    block = (basis + 1e-3 * gaussian(rng, basis.shape, dtype)) * np.logspace(-9, 0, 8)
    inverse = arrays.invert_triangle(arrays.cholesky_factor(block))
    assert_orthonormal(block @ inverse, 1e-14)
    assert arrays.cholesky_factor(basis[:, :1] + 1e-6 * basis) is None


def test_rotating_in_place(rng, basis, team, dtype, monkeypatch):
    monkeypatch.setattr(arrays, "CACHED_ROWS", 7)
    square = gaussian(rng, (8, 8), dtype)
    assert_allclose(arrays.rotate(basis.copy(), square, team), basis @ square)


def test_svd_survives_a_failure_of_divide_and_conquer(rng, dtype, monkeypatch):
    def fail(*args, **kwargs):
        raise np.linalg.LinAlgError

    monkeypatch.setattr(np.linalg, "svd", fail)
    A = gaussian(rng, (6, 4), dtype)
    u, s, v = arrays.svd(A)
    assert_allclose(u * s @ v.conj().T, A)


@pytest.mark.parametrize("form", ["csr", "csc"])
@pytest.mark.parametrize("per_row", [2, 12])
def test_sparse_products_are_the_dense_ones(rng, team, dtype, form, per_row):
    matrix = random_sparse((70, 30), dtype, per_row=per_row).toarray()
    matrix[-9:] = 0
    compressed = sparse.coo_array(matrix).asformat(form)
    products = sparse_products.SparseProducts(compressed, team)
    adjoint = matrix.conj().T
    for width in [(), (3,)]:
        x, y = (gaussian(rng, (size, *width), dtype) for size in (30, 70))
        assert_allclose(products.forward(x), matrix @ x, atol=1e-12)
        assert_allclose(products.adjoint(y), adjoint @ y, atol=1e-12)
        assert_allclose(products.gram(x), adjoint @ matrix @ x, atol=1e-11)
    x = gaussian(rng, 30, dtype)
    for may_square in (False, True):
        kernel = products.gram_kernel(1e6, may_square)
        assert_allclose(kernel(x), adjoint @ matrix @ x, atol=1e-11)
        assert_array_equal(kernel(x), kernel(x))
    assert (team._pool is not None) == (team.size > 1)
