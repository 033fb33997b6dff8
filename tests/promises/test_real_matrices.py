"""Matrices from applications, and the paper's counts, where they are at hand."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from checks import residuals, singular_values
from numpy.testing import assert_allclose
from paper_tables import TABLES
from scipy import sparse

import jdsvds

SHARED = Path(__file__).parents[3] / "shared"
pytestmark = [
    pytest.mark.skipif(
        not (SHARED / "matrices").is_dir(), reason="needs ../shared/matrices"
    ),
]


@cache
def load(name):
    return sparse.load_npz(SHARED / "matrices" / f"{name}.npz")


@pytest.mark.parametrize("name", ["illc1033", "well1850", "young1c"])
def test_queries_agree_with_a_dense_svd(name):
    A = load(name)
    values = singular_values(A)
    norm = values[-1]
    # Both ends lie in real gaps, for some of these values are repeated.
    gaps = np.flatnonzero(np.diff(values) > 1e-6 * norm)
    first, last = gaps[len(gaps) // 4 + np.array([0, 8])] + 1
    low, high = (values[end - 1 : end + 1].mean() for end in (first, last))

    band = jdsvds.interval_svd(A, low, high, rng=0)
    assert_allclose(band.s, values[first:last], rtol=0, atol=1e-13 * norm)
    assert residuals(A, band).max() <= 1e-13 * norm
    assert jdsvds.count_singular_values(A, low, high, rng=0) == last - first
    assert jdsvds.condition_number(A, rng=0) == pytest.approx(norm / values[0])


def test_every_copy_of_a_much_repeated_value_is_counted():
    A = load("lp_ken_18")
    assert jdsvds.count_singular_values(A, 3.67771, 3.67772, rng=0) == 323


def as_published(name, tau, solver, **options):
    return jdsvds.partial_svd(
        load(name), 1, tau, solver=solver, rtol=1e-10, reference=True, rng=0, **options
    )


@pytest.mark.parametrize("solver", ["hjdsvd", "rhjdsvd"])
def test_the_published_method_takes_the_published_steps(solver):
    tables = json.loads(TABLES.read_text())
    (row,) = (row for row in tables["rows"] if (row["matrix"], row["k"]) == ("r05", 1))
    result = as_published("r05", row["tau"], solver, inner_tol=1e-3)
    counts = result.outer_iterations, result.inner_iterations
    assert_allclose(counts, row[solver]["1e-3"], rtol=0.25)


def test_the_two_exact_variants_agree():
    by_lu = as_published("illc1033", 1.7, "rhjdsvd", factorize=True)
    by_minres = as_published("illc1033", 1.7, "rhjdsvd", inner_tol=0)
    assert by_lu.inner_iterations == 0 < by_minres.inner_iterations
    assert by_lu.outer_iterations == pytest.approx(by_minres.outer_iterations, rel=0.15)
    assert_allclose(by_lu.s, by_minres.s, rtol=1e-10)
