"""Operators that are wild once, or inexact: right to their noise, or refused."""

import numpy as np
import pytest
from checks import (
    PRODUCT_SOLVERS,
    CountingOperator,
    assert_nearest,
    nearest_values,
    random_sparse,
    singular_values,
)
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from jdsvds import NoConvergence, condition_number, partial_svd, svds

A = random_sparse((30, 20))
POSITIONS = 6


def spoiled_at(position, factor):
    """Return A as an operator that scales one product, even within a block."""

    def spoil(products, image):
        columns = image.reshape(len(image), -1)
        if 0 <= products - position < columns.shape[1]:
            columns[:, position - products - 1] *= factor
        return image

    return CountingOperator(A, spoil)


def answers_despite(factor, solve):
    """Yield the answer without a fault, and any that survive one wild product."""
    clean = CountingOperator(A)
    yield solve(clean)
    spread = np.linspace(6, clean.products, POSITIONS, dtype=int)
    for position in sorted({1, 4, *spread, clean.products - 2}):
        try:
            yield solve(spoiled_at(position, factor))
        except NoConvergence:
            pass
        except ValueError as error:
            if not any(word in str(error) for word in ("linear", "adjoint", "infin")):
                raise


@pytest.mark.parametrize("factor", [1e200, 10, 1.001, 0])
class TestOneWildProduct:
    @pytest.mark.parametrize(
        ("which", "solver"),
        [
            *(
                (which, solver)
                for which in ("LM", "SM", 3.0)
                for solver in ("lanczos", "dense")
            ),
            ("LM", "hjdsvd"),
            (3.0, "rhjdsvd"),
        ],
    )
    def test_triplets(self, which, solver, factor):
        def solve(operator):
            return partial_svd(operator, 2, which, solver=solver, rng=0)

        for result in answers_despite(factor, solve):
            assert_nearest(A, result, 2, which)

    @pytest.mark.parametrize("solver", ["lanczos", "dense"])
    def test_condition_number(self, solver, factor):
        def solve(operator):
            return condition_number(operator, solver=solver, rng=0)

        for value in answers_despite(factor, solve):
            assert value == pytest.approx(np.linalg.cond(A.toarray()))


def inverse_by_iteration():
    bands = [-1, 2.5 + np.linspace(0, 3, 200), -1]
    T = sparse.diags_array(bands, offsets=[-1, 0, 1], shape=(200, 200), dtype=float)
    T = T.tocsr()

    def solve(b):
        return cg(T, b, rtol=1e-3)[0]

    return LinearOperator(T.shape, solve, solve, dtype=float), np.linalg.inv(
        T.toarray()
    )


def jacobian_by_differences():
    """Differentiate ``x -> B exp(x)`` at zero, with a step that is far too long."""
    B = random_sparse((150, 100))

    def forward(x):
        return B @ np.expm1(1e-2 * x) / 1e-2

    return LinearOperator(B.shape, forward, B.T.dot, dtype=float), B


@pytest.mark.parametrize("build", [inverse_by_iteration, jacobian_by_differences])
class TestInexact:
    @pytest.mark.parametrize("solver", ["auto", *PRODUCT_SOLVERS])
    def test_a_loose_tolerance_gets_an_answer_and_a_warning(self, build, solver):
        operator, exact = build()
        with pytest.warns(UserWarning, match=r"inexact, by about \d"):
            s = svds(operator, 3, tol=1e-2, solver=solver, rng=0)[1]
        error = 1e-2 * singular_values(exact)[-1]
        assert_allclose(s, nearest_values(exact, 3), rtol=0, atol=error)

    def test_a_tight_tolerance_is_refused_with_the_way_out(self, build):
        with pytest.raises(ValueError, match="inexact by design, pass tol="):
            svds(build()[0], 3, rng=0)


@pytest.mark.parametrize("solver", PRODUCT_SOLVERS)
def test_a_loose_tolerance_does_not_admit_a_false_adjoint(solver):
    operator = LinearOperator(A.shape, A.dot, (1.5 * A.T).dot, dtype=float)
    with pytest.raises(ValueError, match="adjoint"):
        svds(operator, 2, tol=0.5, solver=solver, rng=0)
