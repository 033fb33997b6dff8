"""PartialSVD, against scikit-learn's own estimators and checks."""

import tracemalloc

import numpy as np
import pytest
from checks import random_sparse
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.decomposition import PCA, TruncatedSVD
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

from jdsvds.sklearn import PartialSVD


@pytest.mark.parametrize("center", [False, True])
def test_scikit_learns_checks_pass(center):
    check_estimator(PartialSVD(center=center), on_skip=None)


@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, sparse.coo_matrix])
@pytest.mark.parametrize("shape", [(90, 40), (40, 90)])
def test_it_matches_truncated_svd_or_pca(center, form, shape):
    X, unseen = (abs(random_sparse(shape, seed=seed).toarray()) for seed in (0, 1))
    theirs = (
        PCA(4, svd_solver="full") if center else TruncatedSVD(4, algorithm="arpack")
    )
    theirs.set_params(random_state=0)
    ours = PartialSVD(4, center=center, random_state=0)
    coordinates = theirs.fit_transform(X)
    assert_allclose(ours.fit_transform(form(X)), coordinates, atol=1e-10)
    for name, value in vars(theirs).items():
        if name.endswith("_"):
            assert_allclose(getattr(ours, name), value, atol=1e-10, err_msg=name)
    assert_allclose(ours.transform(form(unseen)), theirs.transform(unseen), atol=1e-10)
    assert_allclose(
        ours.inverse_transform(coordinates),
        theirs.inverse_transform(coordinates),
        atol=1e-10,
    )


@pytest.mark.parametrize(("which", "target"), [("SM", 0), (3.0, 3)])
def test_other_components_also_descend(which, target):
    X = random_sparse()
    s = np.linalg.svd(X.toarray(), compute_uv=False)
    nearest = s[np.sort(np.argsort(abs(s - target))[:3])]
    fitted = PartialSVD(3, which=which, random_state=0).fit(X)
    assert_allclose(fitted.singular_values_, nearest, rtol=1e-11)


@pytest.mark.parametrize("center", [False, True])
def test_all_components_restore_single_precision_data(center):
    X = random_sparse((30, 6), np.float32)
    model = PartialSVD(6, center=center, random_state=0)
    restored = model.inverse_transform(model.fit_transform(X))
    assert restored.dtype == model.components_.dtype == np.float32
    assert_allclose(restored, X.toarray(), atol=1e-5)
    assert model.explained_variance_ratio_.sum() == pytest.approx(1, abs=1e-5)


def test_dense_data_is_centred_without_a_copy():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((20_000, 200)) / np.arange(1, 201) + 1e9
    model = PartialSVD(2, center=True, random_state=0)
    tracemalloc.start()
    fitted, transformed = model.fit_transform(X), model.transform(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.nbytes / 2
    assert_allclose(transformed, (X - model.mean_) @ model.components_.T, atol=1e-12)
    # mean_ is rounded, by half a unit in the last place of 1e9.
    assert_allclose(fitted, transformed, atol=1e-6)


def test_a_grid_search_on_sparse_data_finds_the_components_that_matter():
    X = random_sparse((120, 30)) @ sparse.diags_array(np.r_[40.0, 20, 10, np.ones(27)])
    y = X @ np.r_[1.0, 2, 4, np.zeros(27)]
    pipeline = make_pipeline(PartialSVD(random_state=0), Ridge())
    grid = {"partialsvd__n_components": [1, 3], "partialsvd__center": [False, True]}
    search = GridSearchCV(pipeline, grid, cv=3, error_score="raise").fit(X, y)
    names = search.best_estimator_[0].get_feature_names_out()
    assert list(names) == ["partialsvd0", "partialsvd1", "partialsvd2"]
    assert search.best_score_ > 0.99


@pytest.mark.parametrize(
    "mistake",
    [
        {"n_components": 0},
        {"n_components": 1.5},
        {"n_components": 61},
        {"center": "no"},
        {"which": "largest"},
        {"solver": "randomized"},
        {"tol": -1},
    ],
)
def test_a_bad_parameter_is_named(mistake):
    with pytest.raises((TypeError, ValueError), match=next(iter(mistake))):
        PartialSVD(**mistake).fit(random_sparse())


@pytest.mark.parametrize("count", [None, 0.5, 20])
def test_any_number_of_components_with_scipys_solver(count):
    X = np.random.default_rng(0).standard_normal((60, 20))
    ours = PartialSVD(count, center=True, solver="arpack").fit(X)
    assert_allclose(ours.singular_values_, PCA(count).fit(X).singular_values_)


def test_a_second_fit_forgets_the_first():
    X = np.random.default_rng(0).standard_normal((60, 20))
    model = PartialSVD(center=True).fit(X).set_params(center=False).fit(X)
    assert vars(model).keys() == vars(PartialSVD().fit(X)).keys()
