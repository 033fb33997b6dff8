"""Orthogonalisation and the threaded dense kernels, against plain dense arithmetic."""

import numpy as np
import pytest
from checks import assert_orthonormal, gaussian, with_values
from numpy.testing import assert_allclose

from jdsvds._engine.linalg import arrays, orthogonalization, threads

pytestmark = pytest.mark.parametrize("dtype", [float, complex])


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def basis(rng, dtype):
    return np.linalg.qr(gaussian(rng, (50, 8), dtype))[0]


@pytest.fixture(params=[1, 3], ids="{} threads".format)
def pool(request, monkeypatch):
    monkeypatch.setattr(threads, "DENSE_ENTRIES_PER_THREAD", 10)
    pool = threads.ThreadPool(request.param)
    yield pool
    pool.close()


@pytest.mark.parametrize("novelty", [10, 1e-4, 1e-12])
def test_a_remainder_is_orthogonal_however_small(rng, basis, pool, dtype, novelty):
    x = basis @ gaussian(rng, 8, dtype) + novelty * gaussian(rng, 50, dtype)
    for bases in (basis[:, :3], basis[:, :0], basis[:, 3:]), [basis.copy(order="F")]:
        rest, coordinates, size = orthogonalization.orthogonalize_long(
            x.copy(), np.linalg.norm(x), bases, pool
        )
        assert_orthonormal(np.column_stack([basis, rest / size]), 1e-14)
        assert_allclose(basis @ coordinates + rest, x, rtol=0, atol=1e-13)


def test_nothing_is_left_beside_a_whole_basis(rng, dtype):
    whole = np.linalg.qr(gaussian(rng, (9, 9), dtype))[0]
    assert orthogonalization.orthogonalize(gaussian(rng, 9, dtype), (whole,))[2] == 0


@pytest.mark.parametrize("decades", [0, 9, 20])
def test_orthonormalizing_is_a_qr_factorization(rng, basis, pool, dtype, decades):
    block = with_values(np.logspace(-decades, 0, 5), (50, 5), dtype, seed=1)
    Q = block.copy()
    C, R = orthogonalization.orthonormalize(Q, (basis,), pool, rng)
    assert_orthonormal(np.hstack([basis, Q]), 1e-14)
    assert_allclose(basis @ C + Q @ R, block, rtol=0, atol=1e-14)


def test_a_block_that_lacks_rank_is_completed(rng, basis, pool, dtype):
    new = gaussian(rng, 50, dtype)
    block = np.column_stack([basis[:, 0], new, 0 * new, new + basis[:, 1], new])
    Q = block.copy()
    C, R = orthogonalization.orthonormalize(Q, (basis,), pool, rng)
    assert_orthonormal(np.hstack([basis, Q]), 1e-14)
    assert_allclose(basis @ C + Q @ R, block, rtol=0, atol=1e-13)


def test_columns_that_add_nothing_are_dropped(rng, basis, pool, dtype):
    new = gaussian(rng, 50, dtype) / 7
    block = np.column_stack([basis[:, 0], new, 0 * new, new + basis[:, 1]])
    novel = orthogonalization.novel_columns(block, (basis,), 1e-3, pool)
    assert novel.shape == (50, 1)
    assert_orthonormal(np.hstack([basis, novel]), 1e-14)


def test_cholesky_states_how_it_magnifies_rounding(rng, basis, dtype):
    def factor(block):
        return orthogonalization.cholesky_factors(block.conj().T @ block)

    block = (basis + 1e-3 * gaussian(rng, basis.shape, dtype)) * np.logspace(-9, 0, 8)
    assert_orthonormal(block @ factor(block)[1], 1e-14)
    assert factor(block)[2] < 2
    assert factor(basis[:, :1] + 1e-6 * basis)[2] > 1e11


def test_rotating_in_place(rng, basis, pool, dtype, monkeypatch):
    monkeypatch.setattr(arrays, "CACHED_ROWS", 7)
    square = gaussian(rng, (8, 8), dtype)
    assert_allclose(arrays.rotate(basis.copy(), square, pool), basis @ square)


def test_svd_survives_a_failure_of_divide_and_conquer(rng, dtype, monkeypatch):
    def fail(*args, **kwargs):
        raise np.linalg.LinAlgError

    monkeypatch.setattr(np.linalg, "svd", fail)
    A = gaussian(rng, (6, 4), dtype)
    u, s, v = arrays.svd(A)
    assert_allclose(u * s @ v.conj().T, A)


@pytest.mark.parametrize("free", [0, 1, 2])
@pytest.mark.parametrize("size", [1.0, 1e-21])
def test_a_block_whose_rounding_errors_lie_in_the_basis_too(
    rng, pool, dtype, free, size
):
    # Both have the same zero rows, and leave fewer other directions than columns.
    basis, block = np.zeros((20, 8), dtype), np.zeros((20, 3), dtype)
    basis[: 8 + free] = np.linalg.qr(gaussian(rng, (8 + free, 8), dtype))[0]
    block[: 8 + free] = size * gaussian(rng, (8 + free, 3), dtype)
    given, tol = block.copy(), 100 * np.finfo(dtype).eps
    lost, factor = orthogonalization.orthonormalize(block, (basis,), pool, rng)
    both = np.hstack([basis, block])
    assert_allclose(both.conj().T @ both, np.eye(11), atol=tol)
    assert_allclose(basis @ lost + block @ factor, given, atol=tol * size)
