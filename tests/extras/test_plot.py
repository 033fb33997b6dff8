"""The plots show the numbers that they are given."""

import io
import pickle
from pathlib import Path

import numpy as np
import pytest
from checks import difference_matrix
from matplotlib import pyplot
from numpy.testing import assert_allclose

from jdsvds import interval_svd, partial_svd, plot

A, VALUES = difference_matrix(120)


@pytest.fixture(autouse=True)
def _no_windows():
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


def test_convergence_draws_the_history_of_each_run():
    ax = None
    for solver in ("rhjdsvd", "lanczos", "shift-invert"):
        result = partial_svd(A, 2, 1.0, solver=solver, rng=0)
        ax = plot.convergence(result, ax=ax)
        (line,) = (line for line in ax.lines if line.get_label().startswith(solver))
        steps = [
            (step.products + step.solves, step.residual / result.norm)
            for step in result.history
        ]
        assert_allclose(line.get_xydata(), steps, atol=1e-15)
        check = [step.phase for step in result.history].index("checking")
        assert ax.lines[-1].get_label().endswith("the check begins")
        assert ax.lines[-1].get_xdata()[0] == steps[check][0]
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert f"shift-invert, {result.solves} solves" in labels
    assert labels.count("factorisation") == labels.count("the check begins") == 1


@pytest.mark.skipif(
    np.lib.NumpyVersion(np.__version__) < "1.26.1",
    reason="NumPy 1.26.0 cannot open any array that NumPy 2 has pickled",
)
def test_a_stored_history_is_drawn():
    stored = Path(__file__).parents[1] / "stored" / "result.pickle"
    result = pickle.loads(stored.read_bytes())
    work = plot.convergence(result).lines[0].get_xdata()
    assert list(work) == [step.products for step in result.history]


def test_spectrum_draws_the_histogram_and_marks_the_result():
    ax = plot.spectrum(A, partial_svd(A, 3, rng=0), bins=4, rng=0)
    counts, edges, _ = ax.patches[0].get_data()
    assert_allclose(counts, np.histogram(VALUES, edges)[0], atol=5)
    assert_allclose(
        [mark[0, 0] for mark in ax.collections[0].get_segments()], VALUES[-3:]
    )


def test_spectrum_is_logarithmic_where_it_must_be():
    assert plot.spectrum(A, rng=0).get_xscale() == "linear"
    values = np.r_[0, np.geomspace(1e-5, 1, 199)]
    graded = np.diag(values)
    ax = plot.spectrum(graded, partial_svd(graded, 2, "SM"), bins=8, rng=0)
    counts, edges, _ = ax.patches[0].get_data()
    assert ax.get_xscale() == "log"
    assert_allclose(counts, np.histogram(values, edges)[0], atol=8)
    # Even the mark of a zero is in view, and none hides the histogram.
    for (place, bottom), (_, top) in ax.collections[0].get_segments():
        assert place > ax.get_xlim()[0]
        assert top - bottom < 0.1


def test_scree_descends_and_adds_up():
    ax = plot.scree(partial_svd(A, 5, rng=0), frobenius_norm=np.linalg.norm(VALUES))
    values, shares = (axes.lines[0].get_ydata() for axes in ax.figure.axes)
    assert_allclose(values, VALUES[:-6:-1])
    assert_allclose(shares, np.cumsum(values**2) / (VALUES**2).sum())


@pytest.mark.parametrize(("matrix", "low"), [(np.zeros((4, 3)), 0), (np.eye(3), 5)])
def test_exact_and_empty_results_render(matrix, low):
    result = interval_svd(matrix, low, 6, rng=0)
    spectrum = plot.spectrum(matrix, result, rng=0)
    for ax in plot.convergence(result), spectrum, plot.scree(result, frobenius_norm=1):
        ax.figure.savefig(io.BytesIO(), format="png")
