"""Block Lanczos and the Gram matrix, forced in turn, against dense spectra."""

import math

import numpy as np
import pytest
from checks import assert_nearest, assert_orthonormal, dense, residuals, with_values
from harness import finish, nothing_locked, operator_of, problem_of
from numpy.testing import assert_allclose
from scipy import sparse

from jdsvds import NoConvergence, interval_svd, partial_svd
from jdsvds._engine.operators.products import Products
from jdsvds._engine.policy import precision
from jdsvds._engine.policy.methods import Solver, Task
from jdsvds._engine.problem import Selection
from jdsvds._engine.solvers import block_lanczos
from jdsvds._engine.transforms.normal import NormalEquations

SIZE, WIDTH = 200, 8
BULK = np.linspace(0.1, 1, SIZE)
# Each with the number of triplets to ask for.
SPECTRA = {
    "even": (BULK, 10),
    "more copies than columns": (np.r_[BULK[20:], [2] * 20], 22),
    "rank below the width": (np.r_[1.0, 2, 3], 6),
    "rank below k": (BULK[::10], 25),
    "fast decay": (0.3 ** np.arange(SIZE), 20),
    "dominant": (np.r_[BULK[1:], 1e5], 5),
    "nearly all": (BULK, SIZE - 3),
}
each_spectrum = pytest.mark.parametrize(("values", "k"), SPECTRA.values(), ids=SPECTRA)
each_dtype = pytest.mark.parametrize(
    ("dtype", "shape"),
    [
        (np.float64, (230, SIZE)),
        (np.complex128, (SIZE, 230)),
        (np.float32, (SIZE, 230)),
        (np.complex64, (230, SIZE)),
    ],
)


def is_single(A):
    return A.dtype.char in "fF"


@pytest.mark.usefixtures("as_if_large")
class TestBlockLanczos:
    @each_dtype
    @each_spectrum
    def test_the_answer(self, values, k, dtype, shape, trace):
        A = with_values(values, shape, dtype)
        trace.begin_with(Solver.BLOCK_LANCZOS, width=WIDTH, is_single=is_single(A))
        assert_nearest(A, partial_svd(A, k, rng=0), k)
        assert trace.solvers[0] is Solver.BLOCK_LANCZOS
        assert trace.methods(Task.SOLVE)[0].is_single == is_single(A)

    @each_dtype
    def test_a_small_basis_restarts(self, dtype, shape, trace, spy):
        A, restarts = (
            with_values(BULK, shape, dtype),
            spy(block_lanczos._Basis, "restart"),
        )
        trace.begin_with(Solver.BLOCK_LANCZOS, width=WIDTH, is_single=is_single(A))
        assert_nearest(A, partial_svd(A, 4, basis_size=40, rng=0), 4)
        assert len(restarts) > 2
        assert {basis.vectors.shape[1] for basis, *_ in restarts} == {40}

    @each_dtype
    def test_a_stopped_run_states_true_residuals(self, dtype, shape, trace):
        A = with_values(BULK, shape, dtype)
        trace.begin_with(Solver.BLOCK_LANCZOS, width=WIDTH, is_single=is_single(A))
        with pytest.raises(NoConvergence) as caught:
            partial_svd(A, 4, max_products=200, rng=0)
        estimate = caught.value.estimate
        assert_allclose(estimate.s, BULK[-4:], rtol=0.02)
        assert_allclose(residuals(dense(A), estimate), estimate.residuals, atol=1e-5)

    @pytest.mark.parametrize("dtype", [np.float64, np.float32])
    def test_a_value_that_the_whole_block_cannot_see(self, dtype, trace):
        A = sparse.diags_array(np.r_[1.01, BULK].astype(dtype), format="csr")
        trace.begin_with(Solver.BLOCK_LANCZOS, width=WIDTH, is_single=is_single(A))
        start = np.eye(SIZE + 1)[:, -WIDTH:]
        assert_nearest(A, partial_svd(A, WIDTH, start=start, rng=0), WIDTH)

    def test_copies_that_a_single_run_meets_are_fetched_in_double(self, trace):
        A = with_values(np.r_[BULK[:120], [2] * 80], (230, SIZE), np.float32)
        trace.begin_with(Solver.BLOCK_LANCZOS, width=WIDTH, is_single=True)
        # Whether the copies show at once depends on the start.
        for seed in range(6):
            assert_nearest(A, partial_svd(A, 60, rng=seed), 60)
        assert {method.is_single for method in trace.filters} == {False}

    def test_a_single_run_that_falls_short_goes_on_in_double(self, trace, monkeypatch):
        monkeypatch.setattr(precision, "SINGLE_REACH", 1e-8)
        monkeypatch.setattr(Products, "headroom", 0.1)
        A = with_values(BULK, (230, SIZE), np.float32)
        trace.begin_with(Solver.BLOCK_LANCZOS, width=WIDTH, is_single=True)
        assert_nearest(A, partial_svd(A, 5, rng=0), 5)
        assert [x.is_single for x in trace.methods(Task.SOLVE)] == [True, False]

    def test_a_single_run_keeps_the_values_at_the_end_of_an_interval(self, trace):
        values = np.r_[np.linspace(0.1, 0.9, SIZE - 13), np.ones(12), 6]
        A = with_values(values, (230, SIZE), np.float32)
        trace.begin_with(Solver.BLOCK_LANCZOS, width=WIDTH, is_single=True)
        for low in 1 - np.array([0, 1e-6, 2e-6]):
            assert len(interval_svd(A, low, math.inf, rng=0).s) == 13

    @pytest.mark.parametrize("dtype", [float, complex])
    def test_a_few_copies_converge_in_one_run(self, dtype):
        A = with_values(np.r_[BULK[4:], 2, 3, 3, 3], (220, SIZE), dtype)
        problem = problem_of(operator_of(A, 3), Selection(math.inf, 4))
        transform = NormalEquations(problem, nothing_locked(problem.operator), 2, 0)
        rng = np.random.default_rng(0)
        V = finish(
            finish(block_lanczos.solve(transform, rng, None, WIDTH)).vectors()
        ).right
        assert_orthonormal(V)
        assert_allclose(A.conj().T @ (A @ V), V * [9, 9, 9, 4], atol=1e-12)

    def test_auto_takes_blocks_for_many_triplets_of_an_array(self, trace, set_limits):
        # As for a large array, whose Gram matrix would not fit.
        set_limits(copy=0, dense=0)
        A = with_values(0.97 ** np.arange(600), (900, 600), np.float32)
        assert_nearest(A, partial_svd(A, 40, rng=0), 40)
        assert Solver.BLOCK_LANCZOS in trace.solvers


class TestGram:
    @each_dtype
    @each_spectrum
    def test_the_answer(self, values, k, dtype, shape, trace):
        A = with_values(values, shape, dtype)
        trace.begin_with(Solver.GRAM, is_single=is_single(A))
        assert_nearest(A, partial_svd(A, k, rng=0), k)
        assert trace.solvers.count(Solver.GRAM) == 1

    def test_values_that_squaring_puts_out_of_order(self, trace):
        A = with_values(np.r_[1, 1e-9 * BULK[1:]], (230, SIZE))
        trace.begin_with(Solver.GRAM)
        assert_nearest(A, partial_svd(A, 3, rng=0), 3)

    @pytest.mark.parametrize("shape", [(5000, 40), (40, 5000)])
    def test_auto_takes_it_for_a_long_table(self, shape, trace):
        A = with_values(BULK[::5], shape)
        result = partial_svd(A, 10, rng=0)
        assert trace.solvers == [Solver.GRAM]
        assert (result.solver, result.completeness) == ("dense", "counted")
        assert_nearest(A, result, 10)
