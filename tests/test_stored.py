"""What release 0.1.0 stored still opens and works. Never write these files again.

All of them come from the matrix below. The command line's file is tested in cli/.
"""

import pickle
import warnings
from pathlib import Path

import numpy as np
import pytest
from checks import assert_triplets, difference_matrix
from numpy.testing import assert_allclose

from jdsvds import NoConvergence, SVDResult, partial_svd

A, VALUES = difference_matrix(60)
NEAREST_ONE = VALUES[np.argsort(abs(VALUES - 1))]

pytestmark = pytest.mark.skipif(
    np.lib.NumpyVersion(np.__version__) < "1.26.1",
    reason="NumPy 1.26.0 cannot open any array that NumPy 2 has pickled",
)


def stored(name):
    path = Path(__file__).with_name("stored") / f"{name}.pickle"
    return pickle.loads(path.read_bytes())


def test_result():
    result = stored("result")
    assert isinstance(result, SVDResult)
    assert_triplets(A, result, np.sort(NEAREST_ONE[:2]))
    assert (result.solver, result.completeness) == ("rhjdsvd", "counted")
    assert result.history[-1].converged == 2
    assert "k=2" in repr(result)
    assert pickle.loads(pickle.dumps(result)).history == result.history


def test_result_as_known_and_as_start():
    following = partial_svd(A, 2, 1.0, known=stored("result"), rng=0)
    assert_triplets(A, following, np.sort(NEAREST_ONE[2:4]))
    again = partial_svd(A, 2, 1.0, start=stored("result"), solver="rhjdsvd", rng=0)
    assert_triplets(A, again, np.sort(NEAREST_ONE[:2]))


def test_result_can_be_plotted():
    plot = pytest.importorskip("jdsvds.plot")
    ax = plot.convergence(stored("result"))
    assert len(ax.lines[0].get_xdata()) == len(stored("result").history)
    plot.pyplot.close(ax.figure)


def test_no_convergence():
    error = stored("no_convergence")
    assert isinstance(error, NoConvergence)
    assert "max_products" in str(error)
    assert error.eigenvalues.shape == error.result.s.shape
    resumed = partial_svd(A, 2, start=error.estimate, solver="lanczos", rng=0)
    assert_triplets(A, resumed, VALUES[-2:])


def test_fitted_transformer():
    exceptions = pytest.importorskip("sklearn.exceptions")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", exceptions.InconsistentVersionWarning)
        model = stored("partial_svd")
    X = A.toarray()
    expected = np.linalg.svd(X - X.mean(axis=0), compute_uv=False)[:2]
    assert_allclose(np.linalg.norm(model.transform(X), axis=0), expected)
    assert_allclose(model.fit(X).singular_values_, expected)
