"""What earlier releases stored still opens and works. Never write these files again.

They come from the matrices below: 0.1.0's in stored/, and later ones in its folders.
"""

import pickle
import pickletools
import warnings
from pathlib import Path

import numpy as np
import pytest
import scipy
from checks import assert_triplets, difference_matrix
from numpy.testing import assert_allclose
from scipy import sparse

from jdsvds import NoConvergence, SVDResult, centered, partial_svd

A, VALUES = difference_matrix(60)
NEAREST_ONE = VALUES[np.argsort(abs(VALUES - 1))]

TABLE = np.arange(24.0).reshape(6, 4) ** 2 % 7 + [0, 0, 0, 1e6]
FOLDER = Path(__file__).parents[1] / "stored"

pytestmark = pytest.mark.skipif(
    np.lib.NumpyVersion(np.__version__) < "1.26.1",
    reason="NumPy 1.26.0 cannot open any array that NumPy 2 has pickled",
)


@pytest.fixture(params=[".", "0.2.0"], ids=["0.1.0", "0.2.0"])
def stored(request):
    folder = FOLDER / request.param
    return lambda name: pickle.loads((folder / f"{name}.pickle").read_bytes())


def test_result(stored):
    result = stored("result")
    assert isinstance(result, SVDResult)
    assert_triplets(A, result, np.sort(NEAREST_ONE[:2]))
    assert (result.solver, result.completeness) == ("rhjdsvd", "counted")
    assert result.history[-1].converged == 2
    assert "k=2" in repr(result)
    assert pickle.loads(pickle.dumps(result)).history == result.history


def test_result_as_known_and_as_start(stored):
    following = partial_svd(A, 2, 1.0, known=stored("result"), rng=0)
    assert_triplets(A, following, np.sort(NEAREST_ONE[2:4]))
    again = partial_svd(A, 2, 1.0, start=stored("result"), solver="rhjdsvd", rng=0)
    assert_triplets(A, again, np.sort(NEAREST_ONE[:2]))


def test_result_can_be_plotted(stored):
    plot = pytest.importorskip("jdsvds.plot")
    ax = plot.convergence(stored("result"))
    assert len(ax.lines[0].get_xdata()) == len(stored("result").history)
    plot.pyplot.close(ax.figure)


def test_no_convergence(stored):
    error = stored("no_convergence")
    assert isinstance(error, NoConvergence)
    assert "max_products" in str(error)
    assert error.eigenvalues.shape == error.result.s.shape
    resumed = partial_svd(A, 2, start=error.estimate, solver="lanczos", rng=0)
    assert_triplets(A, resumed, VALUES[-2:])


def test_fitted_transformer(stored):
    exceptions = pytest.importorskip("sklearn.exceptions")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", exceptions.InconsistentVersionWarning)
        model = stored("partial_svd")
    X = A.toarray()
    expected = np.linalg.svd(X - X.mean(axis=0), compute_uv=False)[:2]
    assert_allclose(np.linalg.norm(model.transform(X), axis=0), expected)
    assert_allclose(model.fit(X).singular_values_, expected)


def assert_centers_the_table(operator, is_scaled=False):
    scale = TABLE.std(axis=0) if is_scaled else np.ones(4)
    expected = (TABLE - TABLE[0] - (TABLE - TABLE[0]).mean(axis=0)) / scale
    assert_allclose(operator.mean, TABLE.mean(axis=0))
    assert_allclose(operator.scale, scale)
    assert_allclose(operator @ np.eye(4), expected, atol=1e-9)
    assert_allclose(operator.T @ np.eye(6), expected.T, atol=1e-9)
    values = np.linalg.svd(expected, compute_uv=False)[1::-1]
    assert_allclose(partial_svd(operator, 2, rng=0).s, values, rtol=1e-6)


def names_in(x):
    """Return the modules of ours that a pickle of something names."""
    words = (word for _, word, _ in pickletools.genops(pickle.dumps(x)))
    return {x for x in words if isinstance(x, str) and x.partition(".")[0] == "jdsvds"}


@pytest.mark.parametrize("name", ["centered", "centered_operator"])
def test_centered(stored, name):
    if name != "centered" and np.lib.NumpyVersion(scipy.__version__) >= "1.18.0":
        pytest.skip("SciPy 1.18 cannot open its own earlier operators")
    for (kind, is_scaled), operator in stored(name).items():
        assert names_in(operator) == {"jdsvds"}
        for version in (operator, pickle.loads(pickle.dumps(operator))):
            assert version.dtype == (np.float32 if kind == "single" else float)
            assert_centers_the_table(version, is_scaled)


def test_centered_dask_array(stored):
    # The graph in it is of this release.
    pytest.importorskip("dask", minversion="2026.11.0")
    from jdsvds.dask import svds

    assert_centers_the_table(operator := stored("centered_dask"))
    assert_allclose(svds(operator, 2, rng=0)[1], partial_svd(operator, 2, rng=0).s)


def test_labelled_file_of_the_command():
    table = np.array([[3, 1, 2], [2, 2, 0], [0, 5, 1], [1, 7, 4]])
    with np.load(FOLDER / "0.2.0" / "labelled.npz") as file:
        assert file["format_version"] == 1
        assert file["row_labels"].tolist() == ["Oslo", "Zürich", "Lima", "Perth"]
        assert file["column_labels"].tolist() == ["rain", "sun", "wind"]
        expected = np.linalg.svd(table, compute_uv=False)[1::-1]
        assert_triplets(table, (file["u"], file["s"], file["vh"]), expected)


def test_new_pickles_name_only_public_modules():
    with pytest.raises(NoConvergence) as caught:
        partial_svd(A, 2, solver="lanczos", max_products=40, rng=0)
    tables = TABLE, sparse.coo_array(TABLE), TABLE.astype(int) + 2**60
    for x in (
        caught.value.with_traceback(None),
        partial_svd(A, 2, rng=0),
        *map(centered, tables),
    ):
        assert names_in(x) == {"jdsvds"}


def test_new_pickles_of_the_extras_name_only_public_modules():
    model = pytest.importorskip("jdsvds.sklearn").PartialSVD(center=True).fit(TABLE)
    assert names_in(model) == {"jdsvds.sklearn"}
    operator = centered(pytest.importorskip("dask.array").from_array(TABLE, (3, -1)))
    assert names_in(operator) == {"jdsvds"}
    assert_centers_the_table(pickle.loads(pickle.dumps(operator)))
