"""No way of seeding lines the solver's random vectors up with the caller's matrix."""

import numpy as np
import pytest
from checks import assert_nearest, assert_same_bits, with_values
from numpy.random import RandomState, default_rng
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from jdsvds import count_singular_values, null_space, partial_svd, svds

pytestmark = pytest.mark.usefixtures("no_dense")

# The stream that builds the matrix, and the keywords that seed the call alike.
SEEDINGS = {
    "integer": (default_rng, lambda: {"rng": 0}),
    "generator": (default_rng, lambda: {"rng": default_rng(0)}),
    "sequence": (default_rng, lambda: {"rng": np.random.SeedSequence(0)}),
    "spawned": (lambda seed: default_rng(seed).spawn(1)[0], lambda: {"rng": 0}),
    "legacy integer": (RandomState, lambda: {"random_state": 0}),
    "legacy state": (RandomState, lambda: {"random_state": RandomState(0)}),
}
each_kind = pytest.mark.parametrize("kind", [np.asarray, aslinearoperator])


def low_rank(stream):
    """Return a matrix whose row space holds the first vectors that a stream draws."""
    rows = stream.standard_normal((20, 100))
    return stream.standard_normal((120, 20)) @ rows


@each_kind
@pytest.mark.parametrize(("stream", "seed"), SEEDINGS.values(), ids=SEEDINGS)
def test_a_matrix_from_the_same_stream(stream, seed, kind):
    A = low_rank(stream(0))
    answer = svds(kind(A), 3, which="SM", **seed())
    assert_nearest(A, answer, 3, "SM")
    assert_same_bits(answer, svds(kind(A), 3, which="SM", **seed()))


def test_a_matrix_from_the_global_stream():
    state = np.random.get_state()  # noqa: NPY002
    try:
        np.random.seed(0)  # noqa: NPY002
        A = low_rank(RandomState(0))
        assert_nearest(A, svds(A, 3, which="SM"), 3, "SM")
    finally:
        np.random.set_state(state)  # noqa: NPY002


@each_kind
@pytest.mark.parametrize("solver", ["lanczos", "rhjdsvd"])
def test_a_start_vector_from_the_row_space(solver, kind):
    A = low_rank(default_rng(0))
    answer = svds(kind(A), 3, which="SM", v0=A[0], solver=solver)
    assert_nearest(A, answer, 3, "SM")


@each_kind
def test_queries_on_a_matrix_from_the_same_stream(kind):
    A = kind(low_rank(default_rng(0)))
    assert null_space(A, rng=0).shape == (100, 80)
    assert count_singular_values(A, 0, 1e-6, rng=0) == 80


@each_kind
@pytest.mark.parametrize("solver", ["lanczos", "rhjdsvd"])
@pytest.mark.parametrize("seed", [{"rng": 0}, {"v0": np.ones(52)}], ids=["rng", "v0"])
def test_a_matrix_deflated_by_an_earlier_result(seed, solver, kind):
    # The same start has no part along the copies that its own result leaves.
    A = with_values(np.r_[np.linspace(1, 2, 47), [3.0] * 5], (60, 52))
    for _ in range(5):
        u, s, vh = svds(kind(A), 1, solver=solver, **seed)
        assert_allclose(s, 3)
        A = A - u * s @ vh


@pytest.mark.parametrize(
    "kind",
    [
        sparse.csr_array,
        aslinearoperator,
        lambda A: A.toarray(),
        lambda A: A.toarray()[::-1],
    ],
    ids=["sparse", "operator", "array", "strided"],
)
@pytest.mark.parametrize("rtol", [0, 1e-4])
def test_a_deflation_that_changes_few_entries(kind, rtol):
    block = with_values([3.0, 3, 3, 3], (4, 4))
    bulk = [sparse.diags_array(np.linspace(1, 2, size)) for size in (501, 502)]
    for _ in range(4):
        A = sparse.block_diag([bulk[0], block, bulk[1]], format="csr")
        result = partial_svd(kind(A), 1, solver="lanczos", rtol=rtol, rng=0)
        assert_allclose(result.s, 3, rtol=rtol or 1e-13)
        v = result.vh[:, 501:505]
        block = block - block @ v.T @ v / 6


def test_a_matrix_built_on_the_vectors_that_an_earlier_call_used():
    seen, values = [], np.linspace(1, 2, 200)

    def record(x):
        seen.append(x.ravel().copy())
        return values * x.ravel()

    from_calls = aslinearoperator(sparse.diags_array(values))
    recorder = sparse.linalg.LinearOperator(
        (200, 200), record, from_calls.dot, dtype=float
    )
    with pytest.raises(RuntimeError, match="budget"):
        partial_svd(recorder, 1, solver="lanczos", max_products=60, rng=0)
    blind = np.linalg.svd(np.array(seen[3:]))[2][-1]
    A = np.diag(values) + np.outer(blind, blind)
    assert_nearest(A, partial_svd(aslinearoperator(A), 1, solver="lanczos", rng=0), 1)
