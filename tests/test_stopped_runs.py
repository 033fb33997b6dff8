"""Wherever a run is stopped, what it hands back is what it says it is."""

import numpy as np
import pytest
from checks import (
    ITERATIVE_SOLVERS,
    assert_orthonormal,
    dense,
    gaussian,
    residuals,
    singular_values,
)
from numpy.testing import assert_allclose

from jdsvds import NoConvergence, interval_svd, partial_svd

pytestmark = pytest.mark.usefixtures("no_dense")

TALL, WIDE = (45, 30), (30, 45)
STOPS = 4


def assert_truthful(A, error):
    values = singular_values(A)
    tol = (2e-6 if A.dtype.char in "fF" else 1e-13) * values[-1]
    for part in error.result, error.estimate:
        assert part.completeness == "unchecked"
        assert part.u.dtype == A.dtype
        assert_allclose(residuals(dense(A), part), part.residuals, rtol=1e-4, atol=tol)
        for vectors in part.u, part.vh.conj().T:
            assert_orthonormal(vectors, 10 * tol)
    assert_allclose(residuals(dense(A), error.result), 0, atol=2 * tol)


def stop_after(count):
    steps = iter(range(count))
    return lambda step: next(steps)


def errors_of(solve):
    """Return the errors of a run that budgets and callbacks stop at many places."""
    whole, errors = solve(), []
    budgets = np.linspace(6, whole.products - 1, STOPS, dtype=int)
    counts = np.linspace(0, len(whole.history) - 1, STOPS, dtype=int)
    for stop in (
        *({"max_products": budget} for budget in budgets),
        *({"callback": stop_after(count)} for count in counts),
    ):
        try:
            solve(**stop)
        except NoConvergence as error:
            errors.append(error)
    assert len(errors) > STOPS
    assert any(error.estimate.s.size for error in errors)
    return errors


@pytest.mark.parametrize("solver", ITERATIVE_SOLVERS)
@pytest.mark.parametrize(
    ("shape", "dtype", "which"),
    [
        (TALL, complex, "LM"),
        (WIDE, complex, 6.0),
        (WIDE, np.float32, "LM"),
        (TALL, np.complex64, "SM"),
    ],
)
def test_residuals_are_true(shape, dtype, which, solver):
    A = gaussian(np.random.default_rng(1), shape, dtype)
    for error in errors_of(
        lambda **stop: partial_svd(A, 2, which, solver=solver, rng=0, **stop)
    ):
        assert_truthful(A, error)


@pytest.mark.parametrize("solver", ["lanczos", "shift-invert"])
def test_in_an_interval(solver):
    A = gaussian(np.random.default_rng(1), WIDE, complex)
    for error in errors_of(
        lambda **stop: interval_svd(A, 6, 7, solver=solver, rng=0, **stop)
    ):
        assert_truthful(A, error)


def test_beside_known_triplets():
    A = gaussian(np.random.default_rng(1), WIDE, complex)
    known = partial_svd(A, 2, rng=0)
    for error in errors_of(
        lambda **stop: partial_svd(A, 2, known=known, rng=0, **stop)
    ):
        assert_truthful(A, error)
        assert_allclose(known.vh @ error.estimate.vh.conj().T, 0, atol=1e-12)


class TestDask:
    @pytest.fixture
    def chunked(self):
        dask = pytest.importorskip("dask")
        with dask.config.set(scheduler="synchronous"):
            yield pytest.importorskip("dask.array").from_array

    @pytest.mark.parametrize(("shape", "dtype"), [(TALL, np.float32), (WIDE, complex)])
    def test_residuals_are_true(self, shape, dtype, chunked):
        A = gaussian(np.random.default_rng(1), shape, dtype)
        x = chunked(A, 25)
        for error in errors_of(lambda **stop: partial_svd(x, 2, rng=0, **stop)):
            assert_truthful(A, error)

    def test_progress_is_kept(self, chunked):
        x = chunked(np.diag(np.linspace(1, 2, 400)), (200, -1))
        budget = int(0.7 * partial_svd(x, 2, check=False, rng=0).products)
        with pytest.raises(NoConvergence) as caught:
            partial_svd(x, 2, check=False, max_products=budget, rng=0)
        assert caught.value.estimate.s.min() > 1.95
