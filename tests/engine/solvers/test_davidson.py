"""Generalised Davidson, and the check that shares its preconditioner."""

import numpy as np
import pytest
from checks import assert_known, assert_nearest
from harness import finish, nothing_locked, operator_of, problem_of
from known_spectra import laplacian, mixed, with_bulk, with_gap
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator, spilu, splu

from jdsvds import partial_svd, truncated_svd
from jdsvds._engine.kernels import subspace
from jdsvds._engine.kernels.gram_space import GramSpace
from jdsvds._engine.kernels.subspace import Pair
from jdsvds._engine.policy.methods import Solver
from jdsvds._engine.problem import Selection
from jdsvds._engine.solvers import davidson, jdsvd, jdsvd_start
from jdsvds._engine.verify import preconditioned
from jdsvds._engine.verify.window import Range

pytestmark = pytest.mark.usefixtures("as_if_large")

SIZE = 200


class TestGeneralisedDavidson:
    @pytest.mark.parametrize("below", [0, 7, 18])
    def test_a_good_preconditioner_does_it_all(self, below, trace):
        A, values = laplacian(20, 23)
        target = below and np.sort(values)[below : below + 2] @ [0.7, 0.3]
        lu = splu(sparse.csc_matrix(A + target * sparse.eye_array(A.shape[0])))
        M = LinearOperator(A.shape, lambda x: lu.solve(lu.solve(x)), dtype=float)
        result = partial_svd(
            A, 3, target, preconditioner=M, factorize=False, rtol=1e-10, rng=0
        )
        assert_known(A, result, values, 3, target, tol=1e-10)
        assert (result.solver, trace.solvers) == ("davidson", [Solver.DAVIDSON])
        assert trace.searches == ["preconditioned"]
        assert result.products < 800

    @pytest.mark.parametrize("is_complex", [False, True])
    def test_a_weak_one_is_applied_to_blocks(self, is_complex, spy):
        values = np.linspace(0.1, 1, 400)
        A, expansions = mixed(values, is_complex=is_complex), spy(GramSpace, "expand")
        M = sparse.eye_array(400)
        result = partial_svd(A, 4, "SM", preconditioner=M, factorize=False, rng=0)
        assert_known(A, result, values, 4, "SM")
        assert max(block.shape[1] for _, block in expansions) > 2

    @pytest.mark.parametrize("phase", [1, -1, np.exp(1j)])
    def test_an_eigenvector_is_its_own_left_vector(self, phase, monkeypatch):
        A, values = laplacian(60, 63)
        A, options = phase * A, {"factorize": False, "rtol": 1e-10, "rng": 0}
        lu = splu(sparse.csc_matrix(A + 0.03 * phase * sparse.eye_array(A.shape[0])))
        result = partial_svd(A, 3, "SM", preconditioner=lu, **options)
        assert_known(A, result, values, 3, "SM", tol=1e-10)
        monkeypatch.setattr(davidson, "SMALL", 0)
        plain = partial_svd(A, 3, "SM", preconditioner=lu, **options)
        assert result.outer_iterations < 0.9 * plain.outer_iterations

    def test_eigenvectors_and_other_vectors_in_one_answer(self):
        # The vector of a pair of eigenvalues, s and -s, mixes their eigenvectors.
        eigenvalues = np.r_[0.01, 0.02, -0.02, np.linspace(0.03, 1, SIZE)]
        A, M = sparse.diags_array(eigenvalues), sparse.diags_array(eigenvalues**-2)
        result = partial_svd(A, 4, "SM", preconditioner=M, factorize=False, rng=0)
        assert_known(A, result, abs(eigenvalues), 4, "SM")

    def test_it_does_not_idle_at_rounding(self):
        A, values = laplacian(200, 20)
        levels = pytest.importorskip("pyamg").ruge_stuben_solver(sparse.csr_matrix(A))
        # With its rows rotated, no vector is its own left vector.
        A, M = (
            sparse.csr_array(A)[np.r_[1 : A.shape[0], 0]],
            levels.aspreconditioner() ** 2,
        )
        result = partial_svd(A, 4, "SM", preconditioner=M, factorize=False, rng=0)
        assert_known(A, result, values, 4, "SM")
        assert result.outer_iterations < 100

    @pytest.mark.parametrize(("is_wrapped", "tests"), [(False, 1), (True, 2)])
    def test_an_lu_need_not_prove_itself_definite(self, is_wrapped, tests, spy):
        A, values = laplacian(20, 23)
        M = lu = spilu(sparse.csc_matrix(A), drop_tol=1e-2)
        if is_wrapped:
            M = LinearOperator(
                A.shape, lambda x: lu.solve(lu.solve(x, "T")), dtype=float
            )
        runs = spy(preconditioned._Probe, "test")
        result = partial_svd(A, 2, "SM", preconditioner=M, factorize=False, rng=0)
        assert_known(A, result, values, 2, "SM")
        assert len(runs) == tests

    def test_what_squaring_hides_goes_to_jacobi_davidson(self, trace):
        values = with_bulk(SIZE, [1e-11, 1e-10, 1e-9])
        A = mixed(values)
        result = partial_svd(aslinearoperator(A), 2, "SM", solver="davidson", rng=0)
        assert_known(A, result, values, 2, "SM")
        assert trace.solvers[:2] == [Solver.DAVIDSON, Solver.RHJDSVD]

    def test_a_slow_run_turns_to_inner_solves(self):
        values = np.linspace(0.1, 1, 600)
        A = mixed(values)
        result = partial_svd(aslinearoperator(A), 1, 0.5, solver="davidson", rng=0)
        assert_known(A, result, values, 1, 0.5)
        assert result.solver == "rhjdsvd"
        assert result.inner_iterations > 2 * result.outer_iterations

    @pytest.mark.parametrize("size", [1, 4, 9])
    def test_more_values_than_the_space_holds(self, size, trace):
        values = np.geomspace(1e-2, 1, SIZE)
        A, M = sparse.diags_array(values), sparse.diags_array(values**-2)
        result = partial_svd(
            A, 12, "SM", preconditioner=M, basis_size=size, factorize=False, rng=0
        )
        assert_known(A, result, values, 12, "SM")
        assert trace.solvers[0] is Solver.DAVIDSON
        assert result.solver in ("davidson", "rhjdsvd")


def test_the_two_extractions_differ_on_an_operator():
    A = aslinearoperator(sparse.diags_array(with_bulk(SIZE)))
    harmonic, refined = (
        partial_svd(A, 2, 0.52, solver=x, rng=0) for x in ("hjdsvd", "rhjdsvd")
    )
    assert [x.residual for x in harmonic.history] != [
        x.residual for x in refined.history
    ]


def test_it_keeps_its_name_where_jacobi_davidson_only_adds_the_last_digits(trace):
    values = np.geomspace(1e-3, 1, SIZE)
    A = mixed(values, "tall")
    M = np.linalg.inv((A.T @ A).toarray() + 1e-5 * np.eye(SIZE))
    result = partial_svd(A, 3, "SM", preconditioner=M, factorize=False, rng=0)
    assert_known(A, result, values, 3, "SM")
    assert trace.solvers == [Solver.DAVIDSON, Solver.RHJDSVD]
    assert result.solver == "davidson"


def products_for(values, k, target, solver, seed=0):
    A, options = sparse.diags_array(values), {"inner_tol": 1e-3, "check": False}
    result = partial_svd(A, k, target, solver=solver, rng=seed, **options)
    assert_known(A, result, values, k, target)
    return result.products


def test_projected_neighbours_save_products(monkeypatch):
    def products():
        # Rounding moves one run's count by as much as the saving.
        runs = [(solver, seed) for solver in ("hjdsvd", "rhjdsvd") for seed in range(3)]
        return sum(products_for(values, 20, 1.0, *run) for run in runs)

    values = np.r_[np.arange(8000, 9980, 2), np.arange(10_001, 10_021)] / 1e4
    projected = products()
    monkeypatch.setattr(subspace, "NEIGHBOURHOOD", -1)
    assert projected < 0.9 * products()


@pytest.mark.parametrize("solver", ["hjdsvd", "rhjdsvd"])
class TestInnerSolves:
    @pytest.mark.parametrize("which", ["LM", "SM", 0.52])
    @pytest.mark.parametrize("is_preconditioned", [False, True])
    def test_the_papers_method_runs_on_an_operator(
        self, which, is_preconditioned, solver, trace
    ):
        values = with_bulk(SIZE)
        A, target = sparse.diags_array(values), {"LM": 1.01, "SM": 0}.get(which, which)
        M = sparse.diags_array(1 / (abs(values**2 - target**2) + 0.05))
        options = {"preconditioner": M if is_preconditioned else None, "rng": 0}
        result = partial_svd(aslinearoperator(A), 3, which, solver=solver, **options)
        assert_known(A, result, values, 3, which)
        assert (result.solver, set(trace.solvers)) == (solver, {Solver(solver)})
        assert result.inner_iterations > result.outer_iterations > 0

    def test_a_short_lanczos_run_saves_products(self, solver, monkeypatch):
        problem = np.r_[np.linspace(0, 1, 2000) ** 2, 3], 4, 1.5, solver
        usual = products_for(*problem)
        monkeypatch.setattr(jdsvd_start, "MOST_STEPS", 0)
        assert usual < 0.9 * products_for(*problem)

    def test_a_warm_start_saves_products(self, solver):
        A = sparse.csr_array(laplacian(30, 37)[0])
        start, options = partial_svd(A, 4, 7.85, rng=0), {"inner_tol": 1e-3, "rng": 0}
        A.data *= 1 + 1e-6 * np.random.default_rng(0).standard_normal(A.nnz)
        cold = partial_svd(A, 4, 7.85, solver=solver, **options)
        warm = partial_svd(A, 4, 7.85, solver=solver, start=start, **options)
        assert_nearest(A, warm, 4, 7.85)
        assert warm.products < 0.8 * cold.products


def test_it_stops_once_a_share_of_the_energy_is_reached():
    # The crowd would take thousands of products, and is not wanted.
    values = np.r_[1, 0.8, 0.8, np.linspace(1e-4, 1.1e-4, 1500)]
    options = {"solver": "rhjdsvd", "factorize": False, "max_products": 500, "rng": 0}
    result = truncated_svd(sparse.diags_array(values), energy=0.6, **options)
    assert_allclose(result.s, [0.8, 1])


def test_a_creeping_residual_counts_as_stagnation():
    operator = operator_of(sparse.eye_array(10, format="csr"), 1.0)
    monitor = jdsvd._Monitor(problem_of(operator, Selection(0.5, 1)))
    for step in range(200):
        # Often enough a tenth less, but never half.
        monitor.has_converged(Pair(np.ones(1), np.ones(1), 0.5, 1e-3 * 0.997**step))
        operator.counters.products += 200
    assert monitor.has_stagnated


def verdict_on(values, low, high, precondition, guards=None, seed=0):
    """Search a window of a diagonal matrix, with nothing locked."""
    operator = operator_of(sparse.diags_array(values, format="csr"), values.max())
    problem = problem_of(operator, Selection(0.0, 1), preconditioner=precondition)
    locked, rng = nothing_locked(operator), np.random.default_rng(seed)
    window = Range(low, high, 1e-10)
    return finish(
        preconditioned.search(problem, locked, window, guards, rng, 1e-6, 2000)
    )


def rough_axes(count):
    """Return the first axes, each off by a few per cent."""
    noise = np.random.default_rng(1).standard_normal((SIZE, count))
    return np.eye(SIZE, count) + 2e-3 * noise


class TestCheck:
    @pytest.mark.parametrize("seed", range(5))
    def test_an_indefinite_preconditioner_clears_nothing(self, seed):
        # With the exact inverse of K, the product K M is the identity.
        values = with_bulk(SIZE, [0.01])
        signed = 1 / (values**2 - 0.09**2)
        verdict = verdict_on(values, 0, 0.09, lambda x: signed * x, seed=seed)
        assert verdict is None or not verdict.is_clear

    @pytest.mark.parametrize(
        "spoil",
        [
            lambda x: x + 0.1 * np.roll(x, 1),
            lambda x: x + 0.1 * abs(x),
            lambda x: 0 * x,
        ],
        ids=["not Hermitian", "not linear", "zero"],
    )
    def test_other_unfit_ones_leave_it_to_the_plain_search(self, spoil):
        values = with_bulk(SIZE)
        assert verdict_on(values, 0, 0.05, lambda x: x / values**2).is_clear
        assert verdict_on(values, 0, 0.05, lambda x: spoil(x / values) / values) is None

    def test_a_singular_one_does_not_hide_its_null_vector(self):
        values = with_bulk(SIZE, [0.01])
        weights = np.r_[0, 1 / (values[1:] ** 2 - 0.09**2)]
        verdict = verdict_on(values, 0, 0.09, lambda x: weights * x)
        assert verdict is None or not verdict.is_clear

    def test_one_in_single_precision_is_good_enough(self):
        values = with_bulk(SIZE)
        weights = (values**-2).astype(np.float32)

        def in_single(x):
            return (weights * x.astype(np.float32)).astype(float)

        assert verdict_on(values, 0, 0.05, in_single).is_clear

    @pytest.mark.parametrize("known", [slice(4), slice(5), slice(1, 5)], ids=str)
    @pytest.mark.parametrize("fifth", [0.05, 0.07], ids=["inside", "above"])
    def test_values_below_a_window_are_counted_by_rough_guards(self, fifth, known, spy):
        values = with_bulk(SIZE, [0.005, 0.02, 0.025, 0.03, fifth])
        guards, runs = rough_axes(5)[:, known], spy(preconditioned._Probe, "test")
        verdict = verdict_on(values, 0.04, 0.06, lambda x: x / values**2, guards)
        assert verdict.is_clear == (fifth > 0.06)
        assert len(runs) < preconditioned.ATTEMPTS

    def test_a_guard_above_the_window_does_not_hide_a_value_in_it(self):
        values = with_bulk(SIZE, [0.059])
        guard = np.eye(SIZE, 1) + 0.2 * np.eye(SIZE, 1, -1)
        assert np.linalg.norm(values @ guard**2) > 0.06 * np.linalg.norm(guard) ** 2
        assert not verdict_on(values, 0, 0.06, lambda x: x / values**2, guard).is_clear

    @pytest.mark.parametrize("hidden", [[], [0.51]])
    def test_a_deep_window(self, hidden):
        values = with_gap(SIZE, 0.45, 0.55, hidden)
        weights = 1 / abs(values**2 - 0.5**2)
        verdict = verdict_on(values, 0.47, 0.53, lambda x: weights * x)
        assert verdict.is_clear == (not hidden)
