"""Fill bounds against real factors, counts against dense spectra, and the budget."""

from functools import reduce

import numpy as np
import pytest
from checks import assert_nearest, gaussian, random_sparse, singular_values, with_values
from harness import operator_of
from numpy.testing import assert_allclose
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from jdsvds import partial_svd
from jdsvds._engine.factorization import (
    equilibrated,
    matrices,
    ordering,
    superlu,
    symbolic,
)
from jdsvds._engine.factorization.dense import DenseFactors
from jdsvds._engine.factorization.factorizer import Factorizer
from jdsvds._engine.factorization.shifted import GramSolver, SquareSolver
from jdsvds._engine.linalg.arrays import EPS
from jdsvds._engine.linalg.threads import ThreadPool
from jdsvds._engine.problem import Method
from jdsvds._engine.resources import COSTS


def mesh(*sides):
    lines = (
        sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n))
        for n in sides
    )
    return sparse.csr_array(reduce(sparse.kronsum, lines))


def power_law_graph(size, per_node):
    rng = np.random.default_rng(0)
    ends = (size * rng.random((2, per_node * size)) ** 3).astype(np.int32)
    edges = sparse.csr_array((rng.random(per_node * size), tuple(ends)), (size, size))
    return edges + edges.T + sparse.eye_array(size)


def factorizer_of(A):
    operator = operator_of(A, singular_values(A)[-1])
    return Factorizer(operator, Method(), lambda: np.random.default_rng(0))


def with_dense_row(A):
    return sparse.csr_array(sparse.vstack([A, np.full((1, A.shape[1]), 0.02)]))


PATTERNS = {
    "diagonal": sparse.eye_array(9, format="csr"),
    "mesh": mesh(5, 4, 6),
    "graph": power_law_graph(150, 2),
    "forest": sparse.block_diag([mesh(4, 5), mesh(7), mesh(3, 3)], format="csr"),
}


def cholesky_column_lengths(pattern, order):
    # In a diagonally dominant M-matrix no entry of the factor cancels.
    edges = (pattern.toarray() != 0)[np.ix_(order, order)]
    factor = np.linalg.cholesky(np.diag(edges.sum(axis=0) + 1.0) - edges)
    return np.count_nonzero(factor, axis=0)


@pytest.mark.parametrize("pattern", PATTERNS.values(), ids=PATTERNS)
class TestFill:
    def test_counts_are_exact(self, pattern):
        size = pattern.shape[0]
        order = np.random.default_rng(0).permutation(size)
        given, best = (
            ordering.count_columns(pattern, order),
            ordering.minimum_degree(pattern),
        )
        for counted, used in [(given, order), (given, given.order), (best, best.order)]:
            lengths = cholesky_column_lengths(pattern, used)
            assert sorted(used) == list(range(size))
            assert (counted.entries, counted.work) == (lengths.sum(), lengths @ lengths)
        assert best.entries <= given.entries

    def test_the_envelope_is_a_bound(self, pattern):
        bound = ordering.envelope(pattern)
        lengths = cholesky_column_lengths(pattern, bound.order)
        assert lengths.sum() <= bound.entries <= 4 * lengths.sum()
        assert lengths @ lengths <= bound.work

    def test_no_row_swaps_exceed_the_pivoting_bound(self, pattern):
        bound, matrix = ordering.for_pivoting(pattern), pattern.copy()
        matrix.data = gaussian(np.random.default_rng(0), matrix.nnz)
        ordered = ordering.narrow_indices(matrix[:, bound.order].tocsc())
        lu = splu(ordered, permc_spec="NATURAL", diag_pivot_thresh=1, relax=1)
        assert max(lu.L.nnz, lu.U.nnz) <= bound.entries
        squared = abs(pattern.T) @ abs(pattern)
        assert bound.entries == cholesky_column_lengths(squared, bound.order).sum()


@pytest.mark.parametrize("dtype", [float, complex])
class TestDenseFactors:
    @pytest.mark.parametrize("size", [2, 7, 150])
    @pytest.mark.parametrize("diagonal", [0, 1])
    def test_solves_and_inertia(self, dtype, size, diagonal):
        rng = np.random.default_rng(0)
        # A zero diagonal forces pivots of two rows.
        M = gaussian(rng, (size, size), dtype) * (1 - (1 - diagonal) * np.eye(size))
        M, B = M + M.conj().T, gaussian(rng, (size, 3), dtype)
        factors, values = DenseFactors(sparse.csr_array(M)), np.linalg.eigvalsh(M)
        for b in (B, B[:, 0]):
            assert_allclose(factors.solve(b), np.linalg.solve(M, b), atol=1e-11)
        negative, error = factors.inertia()
        assert negative == (values < 0).sum()
        lower, pivots, _ = map(abs, linalg.ldl(M))
        assert_allclose(error, EPS * (lower @ pivots @ lower.T).sum(axis=1).max())

    def test_a_singular_matrix_is_refused(self, dtype):
        with pytest.raises(np.linalg.LinAlgError):
            DenseFactors(sparse.csr_array(np.ones((3, 3), dtype)))

    @pytest.mark.parametrize("form", ["sparse", "array", "hermitian"])
    @pytest.mark.parametrize("which", ["SM", 2.0])
    def test_they_serve_a_matrix_that_would_fill_up(self, dtype, form, which, spy):
        A = random_sparse((500, 300) if form != "hermitian" else (300, 300), dtype)
        A = {"array": A.toarray() + 0.01, "hermitian": A[:300] + A[:300].conj().T}.get(
            form, A
        )
        made = spy(DenseFactors, "__init__")
        result = partial_svd(A, 4, which, solver="shift-invert", rng=0)
        assert_nearest(A, result, 4, which)
        assert (result.solver, result.completeness) == ("shift-invert", "counted")
        assert made

    def test_they_leave_a_mesh_to_superlu(self, dtype, spy):
        A, made = mesh(30, 30).astype(dtype), spy(DenseFactors, "__init__")
        assert_nearest(A, partial_svd(A, 3, 2.2, solver="shift-invert", rng=0), 3, 2.2)
        assert not made

    def test_they_leave_a_band_with_some_busy_nodes_to_superlu(self, dtype):
        rng, size = np.random.default_rng(0), 2000
        ends = np.repeat(rng.choice(size, 100), 150), rng.integers(size, size=15_000)
        edges = sparse.csr_array((np.ones(15_000), ends), (size, size))
        pattern = (mesh(size) @ mesh(size) @ mesh(size) + edges + edges.T).astype(dtype)
        assert ordering.envelope(pattern).work > symbolic.FULL_WORK_SHARE * size**3 / 3
        analysis = symbolic.Analysis(pattern, COSTS, dense_budget=1e9)
        assert not analysis.forecast(1.0).is_dense

    def test_they_keep_to_the_budget_for_dense_copies(self, dtype, spy, set_limits):
        set_limits(dense=1e6)
        A, made = random_sparse((500, 300), dtype), spy(DenseFactors, "__init__")
        assert_nearest(A, partial_svd(A, 3, 2.0, solver="shift-invert", rng=0), 3, 2.0)
        assert not made


def test_a_single_array_is_squared_in_double():
    A = gaussian(np.random.default_rng(0), (400, 60)).astype(np.float32)
    exact, gram = A.astype(float), operator_of(A, 1.0).backend.gram_matrix
    assert_allclose(gram.toarray(), exact.T @ exact, rtol=0, atol=1e-11)


def test_a_hub_is_set_aside():
    star = sparse.lil_array(mesh(400))
    star[7, :] = star[:, 7] = 1
    assert np.flatnonzero(ordering.hubs(star.tocsr())).tolist() == [7]
    fill = ordering.minimum_degree(star.tocsr())
    assert (
        fill.entries == cholesky_column_lengths(star.tocsr(), fill.order).sum() < 1200
    )


def test_hubs_do_not_widen_the_envelope_of_the_rest():
    bordered = sparse.lil_array(mesh(1200))
    for hub in range(3):
        bordered[hub, hub::5] = bordered[hub::5, hub] = 1
    bound = ordering.envelope(bordered.tocsr())
    lengths = cholesky_column_lengths(bordered.tocsr(), bound.order)
    assert lengths.sum() <= bound.entries <= 5 * 1200


@pytest.mark.usefixtures("no_dense")
@pytest.mark.usefixtures("dear_steps")
def test_values_crowded_beside_a_gap_get_their_factors_early():
    A = mesh(60, 60) + 4 * sparse.eye_array(3600)
    result = partial_svd(A, 5, "SM", rng=0)
    assert result.solver == "shift-invert"
    assert result.products < 250


@pytest.mark.usefixtures("as_if_large")
@pytest.mark.parametrize("dtype", [float, complex])
class TestGradedColumns:
    LENGTHS = np.geomspace(1e-9, 1, 60)

    def test_tiny_values_need_no_pivoting(self, dtype, spy):
        A = random_sparse(dtype=dtype) @ sparse.diags_array(self.LENGTHS)
        pivoted = spy(matrices.Matrices, "augmented")
        result = partial_svd(A, 3, "SM", solver="shift-invert", rng=0)
        assert_nearest(A, result, 3, "SM")
        # LAPACK's own errors are relative to the norm, so invert the scaling.
        inverse = np.linalg.pinv(random_sparse(dtype=dtype).toarray())
        largest = singular_values(inverse / self.LENGTHS[:, None])[::-1]
        assert_allclose(result.s, 1 / largest[:3], rtol=1e-7)
        assert not pivoted

    def test_columns_far_below_rounding_do_not_overflow(self, dtype):
        values = np.r_[np.geomspace(1e-100, 0.1, 20), np.linspace(1, 2, 40)]
        A = sparse.diags_array(values.astype(dtype), shape=(90, 60))
        assert_nearest(
            A, partial_svd(A, 5, "SM", solver="shift-invert", rng=0), 5, "SM"
        )

    def test_nearly_dependent_ones_are_left_to_it(self, dtype, spy):
        values = np.r_[1e-11, 1e-10, 1e-9, np.linspace(0.1, 1, 57)]
        lengths = np.r_[1e-3, np.ones(59)]
        A = sparse.csr_array(with_values(values, (90, 60), dtype) * lengths)
        tried, used, pivoted = (
            spy(equilibrated, "relative_error"),
            spy(equilibrated.EquilibratedSolver, "_solve"),
            spy(matrices.Matrices, "augmented"),
        )
        assert_nearest(
            A, partial_svd(A, 2, "SM", solver="shift-invert", rng=0), 2, "SM"
        )
        assert tried
        assert not used
        assert pivoted


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("form", ["gram", "augmented"])
class TestFactorizer:
    @pytest.fixture
    def A(self, dtype):
        return random_sparse(dtype=dtype)

    @pytest.fixture
    def factorizer(self, A, form, monkeypatch):
        if form == "augmented":
            monkeypatch.setattr(matrices, "GRAM_GROWTH", 0)
        return factorizer_of(A)

    def test_counts_in_gaps_are_right_and_trusted(self, A, factorizer):
        values = singular_values(A)
        for below in range(1, len(values), 7):
            count = factorizer.count(values[below - 1 : below + 1].mean())
            assert count.below == below
            assert 0 < count.error < 1e-7
        assert [factorizer.count(x).below for x in (0, np.inf)] == [0, len(values)]

    def test_a_count_on_a_value_cannot_place_it(self, A, factorizer):
        value = singular_values(A)[20]
        on, beside = factorizer.count(value), factorizer.count(value + 1e-3)
        assert on.error > 4 * np.spacing(value)
        assert (beside.below, beside.error < 1e-7) == (21, True)

    @pytest.mark.parametrize("target", [0, 2.5])
    def test_solves(self, A, factorizer, form, dtype, target):
        near, b = factorizer.near(target, 1e-13), np.ones(60, dtype)
        assert isinstance(near, GramSolver) == (form == "gram")
        assert near.shift == pytest.approx(target**2, abs=1e-4)
        x = near.solve(b)
        assert_allclose(A.conj().T @ (A @ x) - near.shift * x, b, atol=1e-9)


@pytest.mark.parametrize("dtype", [float, complex])
def test_a_square_matrix_is_factorised_itself_for_its_smallest_values(dtype):
    A, b = random_sparse((60, 60), dtype), np.ones(60, dtype)
    factorizer = factorizer_of(A)
    near = factorizer.sharper(factorizer.near(0.0, 1e-13), 0.0, 1e-12)
    assert isinstance(near, SquareSolver)
    x, image = near.solve_with_image(b)
    assert_allclose(A @ x, image, atol=1e-9)
    assert_allclose(A.conj().T @ image, b, atol=1e-11)


@pytest.mark.parametrize("offset", [-1e-6, -1e-12, -1e-14, 1e-14, 1e-12, 1e-6])
def test_a_count_beside_a_repeated_value_is_right_within_its_error(offset):
    A = mesh(15, 15)
    values, point = singular_values(A), 4 + offset
    count = factorizer_of(A).count(point)
    low, high = np.searchsorted(values, [point - count.error, point + count.error])
    assert low <= count.below <= high


def test_row_swaps_void_the_inertia():
    swap = sparse.csr_array([[0.0, 1], [1, 0]])
    forecast = symbolic.Forecast(None, 0.0, 0.0, 0.0)
    factors = superlu.SuperLU(swap, forecast, "none", ThreadPool(1), True)
    assert factors.inertia()[1] == np.inf


class TestBudget:
    """On a machine so small that these matrices are large."""

    BUDGET = 1 << 20

    @pytest.fixture
    def factor_bytes(self, monkeypatch, no_dense):
        sizes = []

        def spy(*args, **kwargs):
            lu = splu(*args, **kwargs)
            sizes.append(2 * 12 * lu.nnz)
            return lu

        monkeypatch.setattr(superlu, "splu", spy)
        monkeypatch.setattr(symbolic, "SMALL_NODES", 100)
        return sizes

    @pytest.mark.parametrize(
        ("A", "target"),
        [
            (with_dense_row(mesh(700)), 1.3),
            (mesh(9, 10, 11), 3.3),
            (power_law_graph(700, 4), 1.3),
        ],
        ids=["dense row", "3-D mesh", "power law"],
    )
    def test_auto_keeps_within_it(self, A, target, factor_bytes, set_costs, set_limits):
        # Factorising looks free, so that only the budget can speak against it.
        set_costs(lu_fill=0, lu_operation=0, solve_fill=0)
        unlimited = partial_svd(A, 2, target, rng=0)
        assert factor_bytes
        factor_bytes.clear()
        set_limits(factor=self.BUDGET)
        assert_allclose(partial_svd(A, 2, target, rng=0).s, unlimited.s, rtol=1e-12)
        assert max(factor_bytes, default=0) <= self.BUDGET
