"""Any shape, dtype, spectrum, target, input kind and solver, against a dense SVD."""

from dataclasses import replace
from unittest import mock

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from random_problems import draw, fault

from jdsvds._engine import sweep

pytestmark = pytest.mark.usefixtures("one_blas_thread")

LONGEST_SHORT_SIDE = 60
quick = settings(
    derandomize=True,
    deadline=None,
    max_examples=100,
    suppress_health_check=list(HealthCheck),
)


@st.composite
def problems(sample):
    return draw(
        lambda items: sample(st.sampled_from(items)),
        lambda low, high: sample(st.integers(low, high)),
        LONGEST_SHORT_SIDE,
    )


@quick
@given(problems())
def test_the_answer_is_right(problem):
    assert fault(problem) == ""


@quick
@given(problems())
def test_lanczos_is_right_without_reorthogonalisation(problem):
    with mock.patch.object(sweep, "SHORT_VECTORS", 0):
        assert fault(replace(problem, solver="lanczos")) == ""
