"""The plots show the numbers that they are given."""

import io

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
    for solver in ("rhjdsvd", "lanczos"):
        result = partial_svd(A, 2, 1.0, solver=solver, rng=0)
        ax = plot.convergence(result, ax=ax)
        (line,) = (line for line in ax.lines if line.get_label() == solver)
        steps = [
            (step.products, step.residual / result.norm) for step in result.history
        ]
        assert_allclose(line.get_xydata(), steps, atol=1e-15)
    assert len(ax.get_legend().get_texts()) == 2


def test_spectrum_draws_the_histogram_and_marks_the_result():
    ax = plot.spectrum(A, partial_svd(A, 3, rng=0), bins=4, rng=0)
    counts, edges, _ = ax.patches[0].get_data()
    assert_allclose(counts, np.histogram(VALUES, edges)[0], atol=5)
    assert_allclose(
        [mark[0, 0] for mark in ax.collections[0].get_segments()], VALUES[-3:]
    )


@pytest.mark.parametrize(("matrix", "low"), [(np.zeros((4, 3)), 0), (np.eye(3), 5)])
def test_exact_and_empty_results_render(matrix, low):
    result = interval_svd(matrix, low, 6, rng=0)
    for ax in plot.convergence(result), plot.spectrum(matrix, result, rng=0):
        ax.figure.savefig(io.BytesIO(), format="png")
