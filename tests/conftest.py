"""Fixtures that several test modules share."""

from contextlib import nullcontext
from dataclasses import asdict, replace
from zlib import crc32

import pytest
from threadpoolctl import threadpool_limits
from tracing import Trace

from jdsvds._core import INSTRUCTION_SET, compiled
from jdsvds._engine import resources


def pytest_addoption(parser):
    parser.addoption(
        "--one-in",
        type=int,
        default=1,
        help="run the first case of each test, and about one in so many of the others",
    )


def pytest_collection_modifyitems(config, items):
    seen, kept = set(), []
    for item in items:
        test, draw = item.nodeid.partition("[")[0], crc32(item.nodeid.encode())
        if test not in seen or draw % config.getoption("--one-in") == 0:
            kept.append(item)
        seen.add(test)
    items[:] = kept


@pytest.fixture(scope="module", autouse=True)
def one_blas_thread(request):
    """Small dense problems take many times longer with threads on a busy machine."""
    is_exempt = request.node.get_closest_marker("blas_threads")
    with nullcontext() if is_exempt else threadpool_limits(1, "blas"):
        yield


def _setter(monkeypatch, name):
    def set_fields(**changes):
        changed = replace(getattr(resources, name), **changes)
        monkeypatch.setattr(resources, name, changed)

    return set_fields


@pytest.fixture
def set_limits(monkeypatch):
    """Return a function that replaces fields of the engine's `Limits`."""
    return _setter(monkeypatch, "LIMITS")


@pytest.fixture
def set_costs(monkeypatch):
    """Return a function that replaces fields of the engine's `CostModel`."""
    return _setter(monkeypatch, "COSTS")


@pytest.fixture
def core():
    """Return the compiled kernels, or skip the test without them."""
    if not INSTRUCTION_SET:
        pytest.skip("needs the compiled core")
    return compiled


@pytest.fixture
def dear_steps(set_costs):
    """Price products as without the core, so that a run takes no steps to spare."""
    set_costs(
        **asdict(resources.PLAIN_COSTS) | {"compiled_call": 2e-5, "pair_calls": 0}
    )


@pytest.fixture
def trace(monkeypatch):
    """Return a record of the methods, searches and factorisations that calls use."""
    return Trace(monkeypatch)


@pytest.fixture
def spy(monkeypatch):
    """Return a function that wraps an attribute, and lists its calls' arguments.

    It is for the tests of one module. Those of a whole call use `trace`.
    """

    def wrap(owner, name):
        calls, original = [], getattr(owner, name)

        def wrapper(*args, **kwargs):
            calls.append(args)
            return original(*args, **kwargs)

        monkeypatch.setattr(owner, name, wrapper)
        return calls

    return wrap


@pytest.fixture
def no_dense(set_limits):
    """Deny LAPACK to all who do not name it: it would hide failures at small sizes."""
    set_limits(dense=0)


@pytest.fixture
def as_if_large(set_limits):
    """Deny a small matrix LAPACK, and the full orthogonality of short vectors too."""
    set_limits(dense=0, short_vector=0)
