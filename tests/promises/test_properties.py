"""Any shape, dtype, spectrum, target, input kind and solver, against known values."""

from dataclasses import replace

import large_problems
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from random_problems import WITHOUT_DENSE, draw, fault, numbered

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


def faults(problems):
    return {problem: found for problem in problems if (found := fault(problem))}


def seeded(numbers):
    return [numbered(n, LONGEST_SHORT_SIDE, WITHOUT_DENSE) for n in numbers]


@pytest.mark.usefixtures("no_dense")
def test_the_answer_is_right_without_lapack():
    assert faults(seeded(range(150))) == {}


def test_the_answer_is_right_with_a_tiny_basis(set_limits):
    set_limits(dense=0, basis=8192)
    # Products alone resolve a graded spectrum only with a basis of the whole space.
    assert faults(x for x in seeded(range(150, 230)) if x.spectrum != "graded") == {}


def test_lanczos_is_right_without_reorthogonalisation(set_limits):
    set_limits(short_vector=0)
    assert faults(replace(x, solver="lanczos") for x in seeded(range(250, 330))) == {}


@pytest.mark.usefixtures("no_dense")
@pytest.mark.parametrize("number", range(7))
def test_large_kinds_at_a_small_size(number):
    assert fault(large_problems.numbered(number, (600, 900))) == ""
