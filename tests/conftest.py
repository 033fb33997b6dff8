"""Fixtures that several test modules share."""

import pytest
from threadpoolctl import threadpool_limits


@pytest.fixture(scope="module")
def one_blas_thread():
    """Small dense problems take many times longer with threads on a busy machine."""
    with threadpool_limits(1, "blas"):
        yield
