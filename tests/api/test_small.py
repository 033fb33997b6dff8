"""Small arrays, which go straight to LAPACK."""

import numpy as np
import pytest
from checks import assert_nearest, gaussian, residuals
from numpy.testing import assert_allclose

from jdsvds import NoConvergence, partial_svd, svds


@pytest.mark.parametrize("dtype", [np.float32, float, np.complex64, complex])
@pytest.mark.parametrize("shape", [(30, 12), (12, 30)])
@pytest.mark.parametrize("which", ["LM", "SM", 4.0])
def test_it_answers_as_a_run_does(dtype, shape, which, trace):
    A = gaussian(np.random.default_rng(0), shape, dtype)
    result = partial_svd(A, 5, which)
    assert not trace.problems
    assert_nearest(A, result, 5, which)
    assert_allclose(result.residuals, residuals(A, result), rtol=1e-3, atol=1e-14)
    run = partial_svd(A, 5, which, callback=lambda step: None)
    assert trace.problems
    for ours, theirs in zip(result, run, strict=True):
        assert_allclose(ours, theirs, rtol=0, atol=1e-5)
        assert (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype)
    assert (result.solver, result.completeness) == (run.solver, run.completeness)


def test_a_result_unpacks_as_the_answer_of_svds():
    A = gaussian(np.random.default_rng(0), (9, 7))
    for ours, theirs in zip(partial_svd(A, 3), svds(A, 3), strict=True):
        assert np.array_equal(ours, theirs)


def test_extreme_entries_and_tolerances_take_a_run():
    A = gaussian(np.random.default_rng(0), (9, 7))
    assert_allclose(svds(1e200 * A, 2)[1], 1e200 * svds(A, 2)[1])
    with pytest.raises(NoConvergence, match="beyond the precision"):
        partial_svd(A, 2, rtol=1e-18)


def test_a_bad_start_is_still_refused():
    with pytest.raises(ValueError, match="`start` must be a vector"):
        partial_svd(np.eye(4), 2, start=np.ones(3))


def test_no_value_is_a_negative_zero(trace):
    result = partial_svd(0 * gaussian(np.random.default_rng(0), (9, 7)), 7)
    assert not trace.problems
    assert not np.signbit([*result.s, result.norm]).any()
