"""SciPy's operators of known matrices, and operators with blocks of their own."""

import numpy as np
import pytest
from checks import CountingOperator, assert_nearest, gaussian, random_sparse
from scipy.sparse.linalg import LinearOperator
from scipy.sparse.linalg import aslinearoperator as wrapped

from jdsvds import partial_svd
from jdsvds._engine.operators.composed import ComposedProducts
from jdsvds._engine.policy.methods import Solver

pytestmark = pytest.mark.usefixtures("no_dense")

S = random_sparse((90, 50))
L, R = (gaussian(np.random.default_rng(0), x, complex) for x in ((90, 4), (4, 50)))
EXPRESSIONS = {
    "bare": lambda f: f(S),
    "low rank": lambda f: f(S) - f(L) @ f(R),
    "scaled": lambda f: (2 - 1j) * (f(S) + f(S)),
    "transposed": lambda f: (f(L) @ f(R) + f(S)).T,
    "far scales": lambda f: f(1e150 * L) @ f(1e-170 * R) + 1e-20 * f(S),
}


@pytest.mark.parametrize("name", EXPRESSIONS)
@pytest.mark.parametrize("is_adjoint", [False, True])
@pytest.mark.parametrize("which", ["LM", "SM"])
def test_an_expression(name, is_adjoint, which, trace):
    operator, A = EXPRESSIONS[name](wrapped), EXPRESSIONS[name](lambda x: x)
    operator, A = (operator.H, A.conj().T) if is_adjoint else (operator, A)
    assert_nearest(A, partial_svd(operator, 3, which, rng=0), 3, which)
    assert isinstance(trace.problems[0].operator.backend, ComposedProducts)
    assert not trace.forms


def test_a_product_that_the_caller_has_replaced_is_used():
    operator = wrapped(S)
    operator._matvec, operator._rmatvec = lambda x: 2 * S @ x, lambda y: 2 * S.T @ y
    assert_nearest(2 * S, partial_svd(operator, 3, rng=0), 3)


def test_terms_that_cancel_show_in_the_noise():
    large = 1e6 * gaussian(np.random.default_rng(0), S.shape)
    operator = wrapped(large + S.toarray()) - wrapped(large)
    assert_nearest(S, partial_svd(operator, 3, rng=0), 3, tol=1e-8)


def test_bad_entries_are_named():
    with pytest.raises(ValueError, match="NaN"):
        partial_svd(wrapped(S) + wrapped(np.full(S.shape, np.nan)), 2)


@pytest.mark.parametrize("dtype", [np.float32, float])
def test_blocks_go_only_to_an_operator_that_has_its_own(dtype, trace):
    A, dtypes = random_sparse((1500, 700), dtype), set()

    def spied(matrix):
        return lambda x: dtypes.add(x.dtype) or matrix @ x

    vectors = {"matvec": spied(A), "rmatvec": spied(A.T), "dtype": dtype}
    blocks = LinearOperator(A.shape, matmat=spied(A), rmatmat=spied(A.T), **vectors)
    assert_nearest(A, partial_svd(blocks, 40, rng=0), 40)
    assert trace.solvers[0] is Solver.BLOCK_LANCZOS
    assert dtypes == {np.dtype(dtype)}
    trace.clear()
    partial_svd(LinearOperator(A.shape, **vectors), 40, rng=0)
    partial_svd(CountingOperator(A), 3, rng=0)
    assert set(trace.solvers) == {Solver.LANCZOS}


def test_a_matrix_that_the_caller_has_replaced_is_used():
    operator = wrapped(S)
    operator.A = 2 * S
    assert_nearest(2 * S, partial_svd(operator, 3, rng=0), 3)
