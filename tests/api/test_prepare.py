"""`prepare`: the same answers, for less work."""

import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import dask.array as da
import numpy as np
import pytest
from checks import CountingOperator, assert_known, assert_nearest, random_sparse
from known_spectra import laplacian
from matrices import Sliced
from numpy.testing import assert_allclose
from scipy import sparse

import jdsvds
import jdsvds.dask
from jdsvds import partial_svd, prepare
from jdsvds._engine.factorization import matrices
from jdsvds._engine.policy import lapack

GRID, VALUES = laplacian(30, 37)
FORMS = [sparse.csr_array, np.array, CountingOperator, Sliced]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("shape", [(70, 40), (40, 70)])
def test_every_function_takes_it(form, shape):
    X = random_sparse(shape, complex).toarray()
    A, values = prepare(form(X)), np.linalg.svd(X, compute_uv=False)[::-1]
    low, high = (values[9] + values[10]) / 2, (values[19] + values[20]) / 2
    assert_nearest(X, jdsvds.svds(A, 3, rng=0), 3)
    assert_nearest(X, partial_svd(A, 3, low, rng=0), 3, low)
    assert_allclose(jdsvds.interval_svd(A, low, high, rng=0).s, values[10:20])
    assert_allclose(jdsvds.truncated_svd(A, cutoff=high / values[-1]).s, values[20:])
    assert jdsvds.count_singular_values(A, low, high, rng=0) == 10
    assert jdsvds.matrix_rank(A, rng=0) == 40
    assert jdsvds.null_space(A, rng=0).shape == (shape[1], shape[1] - 40)
    assert_allclose(jdsvds.condition_number(A, rng=0), values[-1] / values[0])
    assert_allclose(jdsvds.singular_value_density(A, 3, rng=0)[0].sum(), 40)
    assert_allclose(partial_svd(A, 2, weights=([4] * len(X), None)).s, 2 * values[-2:])
    assert_nearest(X - X.mean(axis=0), jdsvds.svds(jdsvds.centered(A), 2, rng=0), 2)
    assert_allclose(jdsvds.svds(A, 2, solver="arpack", rng=0)[1], values[-2:])
    assert_allclose(A.H @ np.eye(len(X)), X.conj().T)


def test_a_count_a_band_and_targets_share_one_analysis(spy, no_dense):
    A, analyses = prepare(GRID), spy(matrices, "Analysis")
    options = {"factorize": True, "rng": 0}
    count = jdsvds.count_singular_values(A, 2, 2.1, **options)
    band = jdsvds.interval_svd(A, 2, 2.1, **options)
    assert count == len(band.s) == ((VALUES >= 2) & (VALUES <= 2.1)).sum()
    for target in 1.3, 6.1:
        assert_known(GRID, partial_svd(A, 3, target, **options), VALUES, 3, target)
    assert len(analyses) == 1


def test_the_next_page_reuses_the_factors(core, trace):
    A, options = prepare(GRID), {"factorize": True, "check": False, "rng": 0}
    first = partial_svd(A, 2, 1.3, **options)
    assert trace.forms
    trace.clear()
    second = partial_svd(A, 2, 1.3, known=first, **options)
    assert not trace.forms
    nearest = VALUES[np.argsort(abs(VALUES - 1.3))[2:4]]
    assert_allclose(second.s, np.sort(nearest), rtol=1e-13)
    assert_known(GRID, partial_svd(A, 2, 6.1, **options), VALUES, 2, 6.1)


def test_an_array_is_reduced_once(spy):
    X, reductions = (
        np.random.default_rng(0).normal(size=(900, 200)),
        spy(lapack, "reduced"),
    )
    A = prepare(X)
    for which in "SM", 25.0, "LM":
        assert_nearest(X, partial_svd(A, 4, which, rng=0), 4, which)
    assert len(reductions) == 1


def test_each_call_counts_its_own_products():
    operator = CountingOperator(GRID)
    A = prepare(operator)
    for _ in range(2):
        before = operator.products
        assert partial_svd(A, 2, rng=0).products == operator.products - before


def test_threads_share_it_and_leave_none_behind():
    A, threads = prepare(GRID), threading.active_count()
    targets = np.linspace(0.7, 7.1, 12).tolist()

    def solve(target):
        return partial_svd(A, 2, target, rng=0, workers=1 + (target > 4))

    with ThreadPoolExecutor(4) as pool:
        for target, result in zip(targets, pool.map(solve, targets), strict=True):
            assert_known(GRID, result, VALUES, 2, target)
    assert threading.active_count() == threads


def test_it_serves_on_after_a_stopped_call():
    A = prepare(GRID)
    with pytest.raises(jdsvds.NoConvergence):
        partial_svd(A, 3, 3.3, solver="lanczos", max_products=40)
    assert_known(GRID, partial_svd(A, 3, 3.3, rng=0), VALUES, 3, 3.3)


def test_a_pickle_holds_only_the_matrix():
    A = prepare(GRID)
    partial_svd(A, 2, 1.3, rng=0)
    stored = pickle.dumps(A)
    assert len(stored) < len(pickle.dumps(GRID)) + 200
    assert b"jdsvds._" not in stored
    assert_known(GRID, partial_svd(pickle.loads(stored), 2, rng=0), VALUES, 2)
    assert prepare(A) is A


def test_a_dask_array():
    A = prepare(da.from_array(np.diag(np.arange(1.0, 21)), (10, -1)))
    assert_allclose(jdsvds.dask.svds(A, 2, rng=0)[1], [19, 20])
    assert_allclose(jdsvds.truncated_svd(A, energy=0.2, rng=0).s, [19, 20])


def test_a_bad_matrix_is_refused_at_once():
    with pytest.raises(ValueError, match="NaN"):
        prepare(np.full((3, 3), np.nan))
    with pytest.raises(TypeError, match="is a str"):
        prepare("A.mtx")
