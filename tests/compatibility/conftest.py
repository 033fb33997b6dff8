"""Fixtures that keep one solver from answering, unnoticed, for a broken one."""

import pytest
from checks import ITERATIVE_SOLVERS

from jdsvds._api import svds as svds_module
from jdsvds._engine.policy.methods import Solver


@pytest.fixture(params=["allowed", "denied"])
def lapack(request):
    """Run a test as a caller would, and again with no dense solver to turn to."""
    if request.param == "denied":
        request.getfixturevalue("no_dense")
    return request.param


@pytest.fixture
def results(monkeypatch):
    """Return a list that gains the `SVDResult` behind each call of `svds`."""
    recorded, result_of = [], svds_module.result_of

    def record(*args, **kwargs):
        recorded.append(result_of(*args, **kwargs))
        return recorded[-1]

    monkeypatch.setattr(svds_module, "result_of", record)
    return recorded


@pytest.fixture
def assert_ran(results, lapack, trace):
    """Return a function that asserts which solver answered the latest call."""

    def check(solver, may_stall=False):
        # Bidiagonalisation follows a stall. It is also named "lanczos", so the name
        # alone would let it stand in for a broken Lanczos.
        ran, stalls = results.pop().solver, trace.has_taken_a_last_resort
        assert may_stall or not stalls, f"{solver} stalled, and {ran} answered"
        if solver == "auto":
            assert lapack == "allowed" or ran in ITERATIVE_SOLVERS
        elif solver == "davidson" and Solver.RHJDSVD in trace.solvers:
            assert trace.solvers[0] is Solver.DAVIDSON
            assert ran in (solver, "rhjdsvd")
        elif solver == "shift-invert" and stalls:
            assert ran in (solver, "lanczos")
        else:
            assert ran == solver
        trace.clear()

    return check
