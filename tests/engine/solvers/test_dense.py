"""Any query on an array, through its Gram matrix or a QR."""

import numpy as np
import pytest
from checks import assert_nearest, gaussian, with_values
from numpy.testing import assert_allclose

import jdsvds
from jdsvds import partial_svd
from jdsvds._engine.linalg.reduction import Reduction
from jdsvds._engine.policy import lapack
from jdsvds._engine.policy.methods import Solver
from jdsvds._engine.solvers import dense

SIZE = 160


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("places", [(0, 3), (17, 21), (5, 40)])
def test_a_reduction_gives_eigenpairs_and_solves(dtype, order, places):
    rng = np.random.default_rng(0)
    G = gaussian(rng, (40, 40), dtype)
    G += G.conj().T
    reduction, values = Reduction(G.copy(order)), np.linalg.eigvalsh(G)
    assert_allclose(reduction.eigenvalues, values, atol=1e-13)
    vectors = reduction.eigenvectors(*places)
    assert_allclose(G @ vectors, vectors * values[slice(*places)], atol=1e-13)
    assert_allclose(np.linalg.norm(vectors, axis=0), 1)
    b, shifts = gaussian(rng, (40, 2), dtype), np.array([0.3, -4.0])
    x = reduction.solve(b, shifts)
    assert_allclose(G @ x - x * shifts, b, atol=1e-11)


def test_a_reduction_works_in_double_precision():
    assert_allclose(
        Reduction(np.ones((2, 2), np.float32)).eigenvalues, [0, 2], atol=1e-15
    )


@pytest.mark.parametrize("dtype", [np.float32, float, complex])
@pytest.mark.parametrize("shape", [(900, SIZE), (SIZE, 900)])
@pytest.mark.parametrize("which", ["SM", 3e-4, 0.2, 1e30])
def test_the_gram_matrix_keeps_the_accuracy(dtype, shape, which, trace):
    A = with_values(np.geomspace(1e-4, 1, SIZE), shape, dtype)
    trace.begin_with(Solver.GRAM)
    result = partial_svd(A, 5, which, rng=0)
    assert_nearest(A, result, 5, min(which, 2) if which != "SM" else which)
    assert trace.solvers == [Solver.GRAM]
    assert (result.solver, result.completeness) == ("dense", "counted")


@pytest.mark.parametrize("dtype", [float, complex])
def test_values_that_it_mixes_go_to_a_qr(dtype, trace, spy):
    A = with_values(np.geomspace(1e-12, 1, SIZE), (900, SIZE), dtype)
    reflections = spy(dense, "_times_q")
    assert_nearest(A, partial_svd(A, 5, "SM", solver="dense", rng=0), 5, "SM")
    assert trace.solvers == [Solver.GRAM, Solver.SVD]
    assert reflections


def test_copies_at_a_target(trace):
    A = with_values(np.repeat([0.2, 0.5, 0.7, 1.0], SIZE // 4), (900, SIZE))
    assert_nearest(A, partial_svd(A, 9, 0.55, rng=0), 9, 0.55)
    assert trace.solvers == [Solver.GRAM]


def test_queries_need_no_svd(spy):
    values = np.geomspace(1e-3, 1, SIZE)
    A, decompositions = with_values(values, (900, SIZE)), spy(lapack, "decomposed")
    reductions = spy(lapack, "reduced")
    assert_allclose(jdsvds.condition_number(A), 1e3, rtol=1e-12)
    assert jdsvds.matrix_rank(A) == SIZE
    assert jdsvds.matrix_rank(A, 0.05) == (values > 0.05).sum()
    assert jdsvds.count_singular_values(A, 0.002, 0.05) == 75
    assert (len(reductions), len(decompositions)) == (4, 0)


def test_a_rank_that_squaring_hides():
    values = np.r_[np.zeros(3), 1e-10, 1e-9, np.linspace(0.1, 1, SIZE - 5)]
    A = with_values(values, (900, SIZE))
    assert jdsvds.matrix_rank(A) == SIZE - 3
    assert jdsvds.count_singular_values(A, 5e-10, 0.01) == 1
