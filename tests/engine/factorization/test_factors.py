"""Fill bounds against real factors, counts against dense spectra, and the budget."""

import subprocess
import sys

import numpy as np
import pytest
from checks import assert_nearest, gaussian, random_sparse, singular_values, with_values
from graphs import mesh, power_law_graph
from harness import factorizer_for, operator_of
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import splu

from jdsvds import partial_svd
from jdsvds._engine.factorization import equilibrated, matrices, plain_ordering, superlu
from jdsvds._engine.factorization.factorizer import Factorizer
from jdsvds._engine.factorization.fill import Forecast
from jdsvds._engine.factorization.ldl import Ldl
from jdsvds._engine.factorization.shifted import (
    AugmentedSolver,
    GramSolver,
    SquareSolver,
)
from jdsvds._engine.factorization.symbolic import Analysis
from jdsvds._engine.linalg.threads import ThreadPool
from jdsvds._engine.resources import Resources
from jdsvds._engine.transforms.definite import DefiniteInverse


def factorizer_of(A):
    operator = operator_of(A, singular_values(A)[-1])
    return factorizer_for(operator)


def with_dense_row(A):
    return sparse.csr_array(sparse.vstack([A, np.full((1, A.shape[1]), 0.02)]))


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("form", ["sparse", "array", "hermitian"])
@pytest.mark.parametrize("which", ["SM", 2.0])
def test_factors_that_fill_up(dtype, form, which):
    A = random_sparse((500, 300) if form != "hermitian" else (300, 300), dtype)
    A = {"array": A.toarray() + 0.01, "hermitian": A[:300] + A[:300].conj().T}.get(
        form, A
    )
    result = partial_svd(A, 4, which, solver="shift-invert", rng=0)
    assert_nearest(A, result, 4, which)
    assert (result.solver, result.completeness) == ("shift-invert", "counted")


def test_a_single_array_is_squared_in_double():
    A = gaussian(np.random.default_rng(0), (400, 60)).astype(np.float32)
    exact, gram = A.astype(float), operator_of(A, 1.0).backend.gram_matrix
    assert_allclose(gram.toarray(), exact.T @ exact, rtol=0, atol=1e-11)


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

    def test_a_failed_attempt_leaves_the_gram_matrix_as_it_was(self, dtype):
        A = random_sparse(dtype=dtype) @ sparse.diags_array(self.LENGTHS)
        forms = matrices.Matrices(operator_of(A))
        abs(forms.shifted_gram(0.0))
        gram = (A.conj().T @ A).toarray()
        assert_allclose(forms.shifted_gram(0.0).toarray(), gram, atol=1e-13)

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
    A = random_sparse((60, 60), dtype) + 5 * sparse.eye_array(60)
    b = np.ones(60, dtype)
    factorizer = factorizer_of(A)
    near = factorizer.sharper(factorizer.near(0.0, 1e-13, may_invert=False), 0.0, 1e-12)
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


@pytest.mark.parametrize("weight", [0.1, 0.3, 0.7])
@pytest.mark.parametrize("halves", [1, 2])
def test_a_count_allows_for_what_a_long_sum_loses(weight, halves, monkeypatch):
    monkeypatch.setattr(matrices.Matrices, "least_eigenvalue", -9.0 * (halves - 1))
    # The last pivot of this arrow sums equal terms, whose roundings do not cancel.
    leaves = 1 << 16
    spokes = sparse.csr_array(np.full((1, leaves), weight / 256))
    A = sparse.block_array(
        [[sparse.eye_array(leaves), spokes.T], [spokes, sparse.eye_array(1)]],
        format="csr",
    )
    factorizer = factorizer_for(operator_of(A, 2.0))
    for offset in np.outer([-1, 1], np.geomspace(1e-14, 1e-10, 9)).ravel():
        count = factorizer.count(1 + weight + offset)
        assert count.below == leaves + (offset > 0) or count.error > abs(offset)
    assert count.error < 1e-10


@pytest.mark.usefixtures("core", "no_dense")
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize(
    ("A", "which", "kind"),
    [
        (mesh(20, 19)[:, :300], 1.3, GramSolver),
        (mesh(20, 19)[:, :300], 20**0.5, GramSolver),
        (mesh(20, 19), 1.3, GramSolver),
        (mesh(20, 19), "SM", SquareSolver),
        (with_dense_row(mesh(700)), 1.3, AugmentedSolver),
    ],
    ids=["gram", "corrected", "split", "own", "augmented"],
)
def test_a_shift_invert_run_takes_its_steps_in_the_core(A, which, kind, dtype, spy):
    A, analyses = A.astype(dtype), spy(Analysis, "__init__")
    by_superlu, in_python = spy(superlu.SuperLU, "__init__"), spy(kind, "_solve")
    made = spy(Ldl, "__init__")
    result = partial_svd(A, 4, which, solver="shift-invert", rng=0)
    assert_nearest(A, result, 4, which)
    assert result.solves > 20
    assert in_python
    assert all(b.ndim == 2 for _, b, _ in in_python)
    assert len(made) > len(analyses) == 1
    assert not by_superlu


@pytest.mark.usefixtures("core", "as_if_large")
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize(
    "kind", ["definite", "singular", "graded", "negative", "mixed"]
)
def test_only_a_definite_matrix_takes_one_solve_a_step(kind, dtype, spy):
    A = sparse.block_diag([mesh(14, 14), mesh(9, 9)], "csr")
    if kind == "singular":
        A = A - sparse.diags_array(A.sum(axis=1))
    elif kind == "graded":
        A = sparse.block_diag([A, 1e-7 * mesh(5, 5), 1e-12 * mesh(2)], "csr")
    elif kind != "definite":
        A = sparse.block_diag([A * (-1 if kind == "negative" else 1), -mesh(20)], "csr")
    phases = sparse.diags_array(
        (1j if dtype is complex else -1.0) ** np.arange(A.shape[0])
    )
    A, runs = phases @ A @ phases.conj(), spy(DefiniteInverse, "__init__")
    for options in ({"solver": "shift-invert"}, {}):
        assert_nearest(A, partial_svd(A, 6, "SM", rng=0, **options), 6, "SM")
    assert bool(runs) == (kind not in ("negative", "mixed"))


@pytest.mark.parametrize("lowered", [0, 0.2, 3])
def test_a_count_factorises_once_if_no_eigenvalue_is_far_below_zero(lowered, spy):
    A, made = (
        mesh(12, 11) - lowered * sparse.eye_array(132),
        spy(Factorizer, "_factorize"),
    )
    count = factorizer_of(A).count(1.234)
    assert count.below == (singular_values(A) < 1.234).sum()
    assert 0 < count.error < 1e-9
    assert len(made) == (2 if lowered == 3 else 1)


def test_a_count_by_a_split_squares_no_error():
    A = sparse.block_diag([mesh(50) - 2.5 * sparse.eye_array(50), [[2e4]]], "csr")
    count = factorizer_of(A).count(1.234)
    assert count.below == (singular_values(A) < 1.234).sum()
    assert count.error < 1e-9


def test_a_long_factorisation_pauses_for_ctrl_c_and_goes_on(core):
    resources = Resources.of_process(ThreadPool(1))
    for side in range(32, 80, 6):
        A, pauses = mesh(side, side, side), 0
        layout = Analysis(A, resources, "none").demand().fill.layout
        ldl, team = core.Ldl(layout.supernodes, False), resources.pool.team
        while not ldl.advance(team, A.indptr, A.indices, A.data, None):
            pauses += 1
        if pauses:
            break
    x = np.empty(A.shape[0])
    ldl.solve(layout.schedule, team, A @ np.ones(len(x)), x)
    assert pauses
    assert_allclose(x, 1)


def test_row_swaps_void_the_inertia():
    swap = sparse.csr_array([[0.0, 1], [1, 0]])
    forecast = Forecast(0.0, 0.0, 0.0)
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

        def compiled_spy(self, matrix, layout, resources):
            sizes.append(layout.memory(8))
            factorize(self, matrix, layout, resources)

        factorize = Ldl.__init__
        monkeypatch.setattr(superlu, "splu", spy)
        monkeypatch.setattr(Ldl, "__init__", compiled_spy)
        monkeypatch.setattr(plain_ordering, "SMALL_NODES", 100)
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
        parts = "fill", "operation", "solve_fill"
        set_costs(**{f"{kind}_{x}": 0 for kind in ("lu", "ldl") for x in parts})
        unlimited = partial_svd(A, 2, target, rng=0)
        assert factor_bytes
        factor_bytes.clear()
        set_limits(factor=self.BUDGET)
        assert_allclose(partial_svd(A, 2, target, rng=0).s, unlimited.s, rtol=1e-12)
        assert max(factor_bytes, default=0) <= self.BUDGET


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.usefixtures("core")
def test_factors_that_leave_no_room_for_blas_do_without_it():
    script = """
import resource
from scipy import sparse
from jdsvds._engine.factorization.ldl import Ldl
from jdsvds._engine.factorization.symbolic import Analysis
from jdsvds._engine.linalg.threads import thread_pool
from jdsvds._engine.resources import Resources

line = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(22, 22))
A = sparse.csr_array(sparse.kronsum(line, sparse.kronsum(line, line)))
with thread_pool(2) as pool:
    resources = Resources.of_process(pool)
    layout = Analysis(A, resources, "none").demand().fill.layout
    used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (used + (36 << 20),) * 2)
    assert Ldl(A, layout, resources).inertia()[0] == 0
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=60)


@pytest.mark.parametrize("build", [lambda A: A, with_dense_row])
def test_a_forecast_builds_no_matrix_that_it_cannot_afford_to_analyse(build, spy):
    factorizer = factorizer_of(build(mesh(30, 2)))
    analyses = spy(matrices, "Analysis")
    assert factorizer.forecast(1.0, budget=1e-6) is None
    assert not analyses
    assert factorizer.forecast(1.0) is not None
    assert analyses
