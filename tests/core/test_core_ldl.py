"""The sparse L D L^H: its solves and its inertia, against dense algebra and SuperLU."""

import math

import numpy as np
import pytest
from checks import gaussian
from graphs import PATTERNS, mesh, power_law_graph, with_hubs
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from jdsvds._engine.factorization.factors import Factors
from jdsvds._engine.factorization.fill import Forecast
from jdsvds._engine.factorization.ldl import Ldl
from jdsvds._engine.factorization.ordering import Ordering
from jdsvds._engine.factorization.superlu import SuperLU
from jdsvds._engine.linalg import blas
from jdsvds._engine.linalg.arrays import EPS
from jdsvds._engine.linalg.threads import ThreadPool
from jdsvds._engine.operators import compressed
from jdsvds._engine.operators.compiled import CompiledMatrix, gram_product
from jdsvds._engine.resources import Resources

pytestmark = pytest.mark.usefixtures("core")
both_dtypes = pytest.mark.parametrize("dtype", [float, complex])

LARGE = {
    "cube": mesh(14, 13, 12) @ mesh(14, 13, 12),
    "plane": mesh(90, 80),
    "hubs": with_hubs(power_law_graph(1500, 3), 2),
    "panels": sparse.csr_array(np.ones((301, 301))),
}


def hermitian(pattern, dtype, seed=0):
    """Return an indefinite matrix whose factors stay small."""
    rng, matrix = np.random.default_rng(seed), pattern.astype(dtype)
    matrix.data = gaussian(rng, matrix.nnz, dtype)
    matrix = matrix + matrix.conj().T
    diagonal = (abs(matrix).sum(axis=1) + 1) * rng.choice([-2, 2], matrix.shape[0])
    return sparse.csr_array(matrix + sparse.diags_array(diagonal))


def analysed(pattern, threads=1):
    resources = Resources.of_process(ThreadPool(threads))
    fill = Ordering(pattern, resources, "none").fill(math.inf, math.inf, lambda _: 0)
    return fill, resources


def factorized(matrix, threads=1):
    fill, resources = analysed(matrix, threads)
    return Ldl(matrix, fill.layout, resources)


def applied(kernel, x, core):
    image = np.empty_like(x)
    kernel.apply(core.Team(1), x, image)
    return image


@both_dtypes
@pytest.mark.parametrize("name", PATTERNS | LARGE)
@pytest.mark.parametrize("threads", [1, 3])
def test_solves_for_vectors_and_blocks_in_any_layout(name, dtype, threads):
    matrix = hermitian((PATTERNS | LARGE)[name], dtype)
    x = gaussian(np.random.default_rng(0), (matrix.shape[0], 22), dtype)
    factors, b = factorized(matrix, threads), matrix @ x
    for part in (0, slice(0), slice(1), slice(3), slice(0, 18, 2), slice(None)):
        assert_allclose(factors.solve(b[:, part]), x[:, part], atol=1e-13)
    assert_allclose(factors.solve(np.asfortranarray(b)), x, atol=1e-13)
    assert factors.inertia()[0] == (matrix.diagonal().real < 0).sum()


@both_dtypes
@pytest.mark.parametrize("name", LARGE)
def test_it_agrees_with_superlu_and_needs_no_blas(name, dtype, monkeypatch):
    matrix = hermitian(LARGE[name], dtype)
    matrix.setdiag(matrix.diagonal() / 8)
    monkeypatch.setattr(blas, "is_limited_per_thread", lambda: True)
    fill, resources = analysed(matrix, 2)
    ours = Ldl(matrix, fill.layout, resources)
    twin = SuperLU(matrix, Forecast(0, 0, 0, fill), "none", resources.pool, True)
    b = np.ones(matrix.shape[0], dtype)
    assert_allclose(ours.solve(b), twin.solve(b), atol=1e-7)
    assert ours.inertia()[0] == twin.inertia()[0]
    monkeypatch.setattr(Factors, "shown_error", lambda _: 0.0)
    assert_allclose(ours.inertia()[1], 2 * twin.inertia()[1], rtol=1e-4)


@both_dtypes
def test_threads_share_the_work_and_change_no_bit_of_the_factors(dtype):
    matrix = hermitian(LARGE["cube"], dtype)
    b, alone = np.ones(matrix.shape[0], dtype), factorized(matrix)
    for threads in (2, 5):
        fill, resources = analysed(matrix, threads)
        runs = [Ldl(matrix, fill.layout, resources) for _ in range(3)]
        for factors in runs:
            assert_array_equal(factors._ldl.pivots(), alone._ldl.pivots())
            assert_array_equal(factors.solve(b), runs[0].solve(b))
        resources.pool.close()
        assert resources.pool.team.parts_helped


def test_one_analysis_serves_any_matrix_within_its_pattern():
    pattern = mesh(9, 8)
    fill, resources = analysed(pattern)
    sparser = hermitian(sparse.block_diag([mesh(9)] * 8, "csr"), complex)
    # Unsorted, and with each entry in two halves.
    places = np.r_[0 : sparser.nnz].repeat(2)[::-1]
    halves = sparse.csr_array(
        (sparser.data[places] / 2, sparser.indices[places], 2 * sparser.indptr)
    )[::-1]
    for matrix in (pattern, sparser, halves):
        x = Ldl(matrix, fill.layout, resources).solve(np.ones(72, matrix.dtype))
        assert_allclose(matrix @ x, 1)
    with pytest.raises(ValueError, match="outside the analysed pattern"):
        Ldl(sparse.csr_array(np.ones((72, 72))), fill.layout, resources)


def test_an_entry_without_its_mirror_image_is_harmless():
    matrix = sparse.csr_array(mesh(30) + 1e-30 * sparse.eye_array(30, k=7))
    for M in (matrix, matrix.T.tocsr()):
        assert_allclose(M @ factorized(M).solve(np.ones(30)), 1)


@pytest.mark.parametrize(
    "entries", [[0, 1, 1, 0], [1, 1, 1, 1], [1e-320, 1, 1, 1e-320]]
)
def test_a_zero_pivot_is_refused(entries):
    with pytest.raises(np.linalg.LinAlgError):
        factorized(sparse.csr_array(np.reshape(entries, (2, 2)).astype(float)))


@both_dtypes
def test_operators_made_of_inverses(dtype, core):
    rng, matrix = np.random.default_rng(0), hermitian(mesh(6, 5), dtype)
    factors, exact = factorized(matrix), np.linalg.inv(matrix.toarray())
    b, basis = gaussian(rng, 30, dtype), np.linalg.qr(gaussian(rng, (30, 2), dtype))[0]
    inverse, projector = factors.inverse, np.eye(30) - basis @ basis.conj().T
    own = CompiledMatrix(matrix, factors._resources).sliced_kernel().matrix
    shifted = np.linalg.inv(matrix.toarray() - 1e-4 * np.eye(30))
    for kernel, dense in [
        (inverse, exact),
        (
            inverse.chained((np.asfortranarray(basis),), inverse),
            exact @ projector @ exact,
        ),
        (inverse.refined(own, 1e-4, 3), shifted),
        (inverse.trailing(7, 2.0), 2 * exact[23:, 23:]),
    ]:
        x = b[: len(dense)]
        assert_allclose(applied(kernel, x, core), dense @ x, atol=1e-14)


def indefinite(rng):
    """Return a small matrix of some troublesome kind, which is nearly singular."""
    size, dtype = int(rng.integers(2, 70)), [float, complex][rng.integers(2)]
    kind = rng.choice(["random", "integers", "augmented", "mesh", "graded"])
    entries = sparse.random_array(
        (size, size), density=rng.uniform(1, 2) / size, rng=rng
    )
    entries = entries.toarray() * gaussian(rng, (size, size), dtype)
    if kind == "integers":
        entries = np.round(3 * entries)
    elif kind == "augmented":
        entries[size // 2 :] = entries[:, : size // 2] = 0
    elif kind == "mesh":
        entries = mesh(*rng.integers(2, 9, 2)).toarray().astype(dtype)
    elif kind == "graded":
        scales = 10.0 ** rng.uniform(-6, 0, size)
        entries *= np.outer(scales, scales)
    matrix = entries + entries.conj().T
    values = np.linalg.eigvalsh(matrix)
    # Beside a value the last pivot is tiny, and beside a diagonal entry an early one.
    point = rng.choice([rng.choice(values), rng.choice(matrix.diagonal().real), 0])
    norm = abs(values).max() or 1
    point += (
        rng.choice([-1, 0, 1], p=[0.45, 0.1, 0.45]) * norm * 10 ** rng.uniform(-16, -2)
    )
    return sparse.csr_array(matrix - point * np.eye(len(matrix))), norm


@pytest.mark.parametrize("first", range(0, 4000, 500))
def test_the_inertia_is_right_within_its_error(first):
    decided = 0
    for seed in range(first, first + 500):
        matrix, norm = indefinite(np.random.default_rng(seed))
        try:
            negative, error = factorized(matrix).inertia()
        except np.linalg.LinAlgError:
            continue
        # LAPACK's values have errors too.
        reach = (error + 8 * EPS * norm) * np.array([-1, 1])
        least, most = np.searchsorted(np.linalg.eigvalsh(matrix.toarray()), reach)
        assert least <= negative <= most, seed
        decided += least == most
    assert decided > 150


def test_what_does_not_fit_is_refused(core):
    starts, indices = np.array([0, 1, 2], "i"), np.array([1, 0], "i")
    graph, team = core.Graph(starts, indices), core.Team(1)
    reduced = core.ReducedGraph(graph, 2, 9)
    layout, other = (
        core.Supernodes(core.EliminationTree(graph, indices)) for _ in "ab"
    )
    ldl, x = core.Ldl(layout, False), np.ones(2)
    done = factorized(mesh(2))
    for call in [
        lambda: core.Graph(starts, indices + 1),
        lambda: core.Graph(starts, indices - 1),
        lambda: core.Graph(starts[::-1].copy(), indices),
        lambda: core.Graph(starts[:0], indices),
        lambda: core.Graph(starts.astype(np.int64), indices),
        lambda: core.ReducedGraph(graph, 3, 9),
        lambda: core.Dissection(core.ReducedGraph(graph, 1, 9)),
        lambda: core.MinimumDegree(reduced, starts),
        lambda: core.MinimumDegree(reduced, np.array([-1], "i")),
        lambda: core.MinimumDegree(reduced, starts[:1]).order(),
        lambda: core.EliminationTree(graph, 0 * indices),
        lambda: core.EliminationTree(graph, starts),
        lambda: ldl.advance(team, starts, indices, x[:1], None),
        lambda: ldl.advance(team, starts, indices, x + 0j, None),
        lambda: ldl.solve(core.Schedule(layout, team), team, x, x.copy()),
        lambda: done._ldl.solve(core.Schedule(other, team), team, x, x.copy()),
        lambda: done.solve(np.ones(3)),
        lambda: done.inverse.trailing(3, 1.0),
        lambda: done.inverse.chained((), factorized(mesh(3)).inverse),
    ]:
        with pytest.raises(ValueError, match=r"\.$"):
            call()


@both_dtypes
@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("shape", [(1, 1), (40, 30), (3000, 200)])
def test_the_gram_matrix_is_its_twins(shape, dtype, threads):
    rng, count = np.random.default_rng(0), 20 * shape[0]
    # Unsorted, with duplicates, and with a last column that is empty.
    indices = rng.integers(max(shape[1] - 1, 1), size=count)
    starts = np.r_[0, np.sort(rng.integers(count, size=shape[0] - 1)), count]
    A = sparse.csr_array((gaussian(rng, count, dtype), indices, starts), shape)
    for given in (A, A.tocsc()):
        ours, twin = (
            gram_product(given, ThreadPool(threads)),
            compressed.gram_product(A),
        )
        assert ours.nnz == twin.nnz
        assert_allclose(ours.toarray(), twin.toarray(), atol=1e-11)


def test_a_long_column_keeps_its_digits_in_the_gram_matrix():
    A = sparse.csr_array(np.full((1 << 18, 1), 0.1))
    assert_allclose(gram_product(A, ThreadPool(1)).data, 0.1**2 * 2**18, rtol=2 * EPS)
