"""The search spaces keep their invariants, and extraction gives the paper's pairs."""

import numpy as np
import pytest
from checks import assert_orthonormal, gaussian, with_values
from harness import nothing_locked, operator_of
from numpy.linalg import norm
from numpy.testing import assert_allclose
from scipy import linalg

from jdsvds._engine.kernels import deflation, extraction
from jdsvds._engine.kernels.subspace import OneSidedSpace, TwoSidedSpace
from jdsvds._engine.problem import Selection

ROWS, COLUMNS, SIZE, TAU = 45, 30, 6, 12.3


@pytest.fixture(params=[float, complex])
def A(request):
    return with_values(np.arange(1.0, COLUMNS + 1), (ROWS, COLUMNS), request.param)


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def empty(kind, A, rng):
    operator = operator_of(A, COLUMNS)
    return kind(operator, nothing_locked(operator), SIZE, rng)


@pytest.fixture(params=[TwoSidedSpace, OneSidedSpace])
def space(request, A, rng):
    return empty(request.param, A, rng)


def fill(space, rng):
    while not space.is_full:
        s, t = (gaussian(rng, n, space.operator.dtype) for n in (ROWS, COLUMNS))
        space.expand(None if isinstance(space, OneSidedSpace) else s, t)
    return space


def exact_vectors(A, value):
    u, _, vh = np.linalg.svd(A)
    return u[:, COLUMNS - value], vh[COLUMNS - value].conj()


def bases(space):
    return [side.frame @ side.basis for side in (space.left, space.right)]


def assert_sound(space, A):
    U, V = bases(space)
    for columns in (U, V, space.left.frame, space.right.frame):
        assert_orthonormal(columns, 1e-14)
    assert_allclose(space.left.frame @ space.left.images, A @ V, atol=1e-12)
    assert_allclose(space.right.frame @ space.right.images, A.conj().T @ U, atol=1e-12)
    assert_allclose(space.projection, U.conj().T @ A @ V, atol=1e-12)
    if isinstance(space, OneSidedSpace):
        assert_allclose(U @ space.projection, A @ V, atol=1e-12)


def assert_parallel(x, y):
    assert abs(np.vdot(x, y)) == pytest.approx(norm(x) * norm(y), rel=1e-10)


def test_restarts_keep_the_chosen_pairs(space, rng, A):
    for _ in range(5):
        assert_sound(fill(space, rng), A)
        pairs = list(map(extraction.harmonic(space, TAU).pair, range(3)))
        kept = [space.vectors(pair) for pair in pairs]
        space.restart(pairs)
        assert len(space) == 3
        assert_sound(space, A)
        for vectors in kept:
            for basis, x in zip(bases(space), vectors, strict=True):
                assert norm(basis.conj().T @ x) == pytest.approx(1, rel=1e-12)


def test_a_correction_inside_the_space_still_expands_it(space, A):
    for _ in range(3):
        space.expand(None, np.eye(COLUMNS, dtype=A.dtype)[0])
    assert len(space) == 3
    assert_sound(space, A)


def test_a_purged_triplet_stays_out(space, rng, A):
    u, v = exact_vectors(A, 12)
    space.expand(None, v)
    pair = extraction.harmonic(fill(space, rng), TAU).pair(0)
    assert (pair.value, pair.residual) == pytest.approx((12, 0), abs=1e-12)
    deflation.lock(space, pair)
    assert len(space) == SIZE - 1
    assert_sound(fill(space, rng), A)
    U, V = bases(space)
    assert_allclose(np.r_[u.conj() @ U, v.conj() @ V], 0, atol=1e-13)


def test_a_pair_knows_its_value_and_residual(space, rng, A):
    pair = extraction.harmonic(fill(space, rng), TAU).pair(0)
    u, v = space.vectors(pair)
    residual = np.r_[A @ v - pair.value * u, A.conj().T @ u - pair.value * v]
    assert np.vdot(u, A @ v) == pytest.approx(pair.value)
    assert_allclose(np.concatenate(space.residuals(pair)), residual, atol=1e-12)
    assert pair.residual == pytest.approx(norm(residual))


def pencil(space, A, shift):
    """Return the paper's F and G; at the Rayleigh quotient, G is its G'."""
    U, V = bases(space)
    H, identity = U.conj().T @ A @ V, np.eye(SIZE)
    F = np.block([[-shift * identity, H], [H.conj().T, -shift * identity]])
    K = np.block([[-shift * U, A @ V], [A.conj().T @ U, -shift * V]])
    return F, K.conj().T @ K


def test_harmonic_pairs_are_eigenvectors_of_the_pencil(rng, A):
    space = fill(empty(TwoSidedSpace, A, rng), rng)
    reciprocals, vectors = linalg.eigh(*pencil(space, A, TAU))
    order = np.argsort(-abs(reciprocals))
    candidates = extraction.harmonic(space, TAU)
    assert_allclose(candidates.values, TAU + 1 / reciprocals[order], rtol=1e-9)
    for index, f in enumerate(vectors.T[order]):
        assert_parallel(candidates.pair(index).c, f[:SIZE])
        assert_parallel(candidates.pair(index).d, f[SIZE:])


def test_the_refined_pair_is_the_least_eigenvector_of_g_prime(rng, A):
    space = fill(empty(TwoSidedSpace, A, rng), rng)
    pair = extraction.harmonic(space, TAU).pair(0)
    f = np.linalg.eigh(pencil(space, A, pair.value)[1])[1][:, 0]
    refined = extraction.refined(space, pair)
    assert_parallel(refined.c, f[:SIZE])
    assert_parallel(refined.d, f[SIZE:])


def test_refining_keeps_the_digits_that_g_prime_would_lose(space, rng, A):
    space.expand(None, exact_vectors(A, 12)[1] + 1e-12 * gaussian(rng, COLUMNS))
    pair = extraction.harmonic(fill(space, rng), TAU).pair(0)
    assert extraction.refined(space, pair).residual < 1e-9


@pytest.mark.parametrize("error", [0, 1e-6])
def test_a_value_at_the_target_is_not_overlooked(rng, A, error):
    space = empty(OneSidedSpace, A, rng)
    space.expand(None, exact_vectors(A, 12)[1] + error * gaussian(rng, COLUMNS))
    space.expand(None, exact_vectors(A, 13)[1])
    pair = extraction.safeguarded_harmonic(fill(space, rng), Selection(12.0, 1)).pair(0)
    assert pair.value == pytest.approx(12)


def test_refining_does_not_slide_to_a_converged_neighbour(rng, A):
    space = empty(OneSidedSpace, A, rng)
    space.expand(None, exact_vectors(A, 12)[1])
    space.expand(None, exact_vectors(A, 5)[1] + exact_vectors(A, 17)[1])
    rough = space.ritz_pair(0)
    assert extraction.refined(space, rough).value == pytest.approx(12)
    assert extraction.safeguarded_refined(space, rough).value == pytest.approx(
        rough.value
    )
