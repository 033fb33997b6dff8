"""Libraries that call ``svds`` give the same results with ours patched in."""

import inspect
from unittest import mock

import numpy as np
import pytest
from checks import random_sparse
from numpy.testing import assert_allclose

import jdsvds

pytestmark = pytest.mark.parametrize("solver", ["auto", "lanczos", "rhjdsvd"])


def with_our_svds(name, solver, call):
    """Return ``call()`` with our function in the place of this one."""

    def svds(*args, **keywords):
        return jdsvds.svds(*args, solver=solver, **keywords)

    with mock.patch(name, side_effect=svds) as patched:
        answer = call()
    patched.assert_called_once()
    return answer


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("shape", [(500, 200), (200, 500)])
@pytest.mark.parametrize(
    ("estimator", "keyword", "module"),
    [("TruncatedSVD", "algorithm", "_truncated_svd"), ("PCA", "svd_solver", "_pca")],
)
def test_scikit_learn(estimator, keyword, module, shape, dtype, solver):
    decomposition = pytest.importorskip("sklearn.decomposition")
    X = abs(random_sparse(shape, dtype))

    def fit():
        keywords = {keyword: "arpack", "random_state": 0}
        model = getattr(decomposition, estimator)(4, **keywords)
        scores = model.fit_transform(X)
        return (
            scores,
            model.components_,
            model.singular_values_,
            model.explained_variance_ratio_,
        )

    ours = with_our_svds(f"sklearn.decomposition.{module}.svds", solver, fit)
    tol = 1e-3 if dtype == "float32" else 1e-10
    for actual, expected in zip(ours, fit(), strict=True):
        assert actual.dtype == expected.dtype
        assert_allclose(actual, expected, rtol=0, atol=tol * abs(expected).max())


@pytest.mark.parametrize("start", [None, dict.fromkeys(range(400), 1.0)])
def test_networkx_hits(start, solver):
    nx = pytest.importorskip("networkx")
    graph = nx.gnm_random_graph(400, 2000, seed=0, directed=True)
    has_methods = "method" in inspect.signature(nx.hits).parameters
    keywords = {"method": "svd"} if has_methods else {}

    def hits():
        scores = nx.hits(graph, nstart=start, **keywords)
        return np.array([[score[node] for node in graph] for score in scores])

    ours = with_our_svds("scipy.sparse.linalg.svds", solver, hits)
    assert_allclose(ours, hits(), rtol=0, atol=1e-12)
