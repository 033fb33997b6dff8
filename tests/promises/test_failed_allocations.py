"""Memory that runs out changes the method, unless the caller demanded that method."""

import numpy as np
import pytest
from checks import assert_known, difference_matrix
from known_spectra import mixed, with_gap

from jdsvds import count_singular_values, null_space, partial_svd
from jdsvds._engine.factorization import factorizer, forms, superlu, symbolic
from jdsvds._engine.kernels import lanczos, lanczos_basis

pytestmark = pytest.mark.usefixtures("as_if_large")

A, VALUES = difference_matrix(600)
FAILURES = [
    MemoryError(),
    RuntimeError("SUPERLU_MALLOC fails for buf in intCalloc()"),
    SystemError("gstrf was called with invalid arguments"),
]


@pytest.mark.parametrize("pieces", [0, 1, 3])
@pytest.mark.parametrize("which", ["LM", 1.0])
def test_a_basis_that_cannot_grow_is_full(which, pieces, monkeypatch):
    asked = []

    class ShortOfMemory:
        def __getattr__(self, name):
            return getattr(np, name)

        @staticmethod
        def empty(shape, *args, **kwargs):
            if shape[1] > lanczos.REPLAY_BLOCK:
                asked.append(shape)
                if len(asked) > pieces:
                    raise MemoryError
            return np.empty(shape, *args, **kwargs)

    monkeypatch.setattr(lanczos_basis, "np", ShortOfMemory())
    monkeypatch.setattr(lanczos_basis, "SMALLEST_PIECE_BYTES", 0)
    result = partial_svd(A, 2, which, solver="lanczos", rng=0)
    assert len(asked) > pieces
    assert_known(A, result, VALUES, 2, which)


@pytest.fixture
def by_superlu(monkeypatch):
    for module in (factorizer, forms, symbolic):
        monkeypatch.setattr(module, "is_compiled", lambda _: False)


class TestFactorization:
    @pytest.fixture(params=["superlu", "core"])
    def fail(self, request, monkeypatch):
        """Return a function that makes factorisations fail after some successes."""
        is_superlu = request.param == "superlu"
        request.getfixturevalue("by_superlu" if is_superlu else "core")
        owner, name = (superlu, "splu") if is_superlu else (factorizer.Ldl, "__init__")
        calls, factorize = [], getattr(owner, name)

        def arrange(error, successes=0):
            def failing(*args, **kwargs):
                calls.append(args)
                if len(calls) > successes:
                    raise error if is_superlu else MemoryError
                return factorize(*args, **kwargs)

            monkeypatch.setattr(owner, name, failing)
            return calls

        return arrange

    @pytest.mark.parametrize("error", FAILURES, ids=lambda x: type(x).__name__)
    def test_auto_goes_on_by_products(self, error, fail):
        calls, result = fail(error), partial_svd(A, 2, 1.0, rng=0)
        assert (len(calls), result.solver) == (1, "lanczos")
        assert_known(A, result, VALUES, 2, 1.0)

    @pytest.mark.usefixtures("dear_steps")
    def test_a_count_that_fails_leaves_the_check_to_a_search(self, fail, set_costs):
        set_costs(lu_solve_node=1e-6, ldl_solve_node=1e-6)
        calls, result = (
            fail(MemoryError(), 1),
            partial_svd(A, 2, 1.0, rng=0),
        )
        assert (len(calls), result.completeness) == (2, "probable")
        assert_known(A, result, VALUES, 2, 1.0)

    def test_a_shift_that_cannot_move(self, fail):
        values = with_gap(1500, 0.3, 0.7)
        B = mixed(values)
        calls, result = fail(MemoryError(), 1), partial_svd(B, 3, 0.52, rng=0)
        assert len(calls) == 2
        assert_known(B, result, values, 3, 0.52)

    @pytest.mark.parametrize("successes", [0, 1])
    def test_a_count_computes_the_values_instead(self, successes, fail):
        calls = fail(MemoryError(), successes)
        assert count_singular_values(A, VALUES[300], VALUES[304], rng=0) == 5
        assert len(calls) > successes

    def test_a_null_space_goes_on_by_products(self, fail):
        calls, B = fail(MemoryError()), mixed(np.r_[0, 0, 0, VALUES + 0.01], "tall")
        basis = null_space(B, rng=0)
        assert calls
        assert basis.shape == (603, 3)
        assert abs(B @ basis).max() < 1e-13

    @pytest.mark.parametrize("error", FAILURES, ids=lambda x: type(x).__name__)
    @pytest.mark.parametrize(
        "demand", [{"solver": "shift-invert"}, {"factorize": True}]
    )
    def test_a_demand_is_not_dropped_in_silence(self, demand, error, fail):
        fail(error)
        with pytest.raises(MemoryError):
            partial_svd(A, 2, 1.0, rng=0, **demand)


@pytest.mark.usefixtures("by_superlu")
def test_factors_that_leave_no_room_for_a_solve_are_given_up(monkeypatch):
    def fail(*_):
        failures.append(FAILURES[1])
        raise failures[0]

    failures = []
    monkeypatch.setattr(superlu.SuperLU, "_solved", fail)
    assert (
        count_singular_values(A, 0.1, 0.11, rng=0)
        == ((VALUES > 0.1) & (VALUES < 0.11)).sum()
    )
    assert failures
    with pytest.raises(MemoryError):
        partial_svd(A, 2, 1.0, factorize=True, rng=0)
