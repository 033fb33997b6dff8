"""The check finds what a solver misses, and says how it knows."""

import numpy as np
import pytest
from checks import ITERATIVE_SOLVERS, CountingOperator, assert_triplets
from numpy.testing import assert_allclose
from scipy import sparse

from jdsvds import partial_svd
from jdsvds._engine.policy import choices

pytestmark = pytest.mark.usefixtures("no_dense")

BULK = np.linspace(1, 2, 120)
# For each target: the hidden value, and the one that is taken in its place.
PLANTED = {"LM": (2.1, BULK[-1]), "SM": (0.9, BULK[0]), 1.5: (1.501, BULK[60])}


@pytest.fixture(params=["counted", "probable"])
def evidence(request, monkeypatch):
    counts = request.param == "counted"
    monkeypatch.setattr(choices, "checks_by_counting", lambda *_: counts)
    return request.param


@pytest.mark.parametrize("solver", ITERATIVE_SOLVERS)
@pytest.mark.parametrize("which", PLANTED)
def test_a_value_that_the_start_cannot_see(solver, which, evidence):
    hidden, decoy = PLANTED[which]
    values = np.r_[hidden, BULK]
    A = sparse.diags_array(values)
    options = {"solver": solver, "start": 1.0 * (values == decoy), "rng": 0}

    unchecked = partial_svd(A, 1, which, check=False, **options)
    assert_triplets(A, unchecked, [decoy])
    assert unchecked.completeness == "unchecked"

    checked = partial_svd(A, 1, which, **options)
    assert_triplets(A, checked, [hidden])
    # Lanczos never factorises.
    assert checked.completeness == ("probable" if solver == "lanczos" else evidence)


@pytest.mark.parametrize("solver", ITERATIVE_SOLVERS)
@pytest.mark.parametrize("which", PLANTED)
@pytest.mark.usefixtures("evidence")
def test_every_copy_is_found(solver, which):
    copies = [PLANTED[which][0]] * 4
    A = sparse.diags_array(np.r_[copies, BULK])
    assert_triplets(A, partial_svd(A, 4, which, solver=solver, rng=0), copies)


def test_searches_side_by_side_find_a_value_that_the_start_cannot_see(trace, set_costs):
    # As for a large array, of which a block costs little more than a vector.
    set_costs(dense_entry=1e-6)
    A = np.diag(np.r_[2.1, BULK])
    start = np.r_[0, np.ones(len(BULK))]
    assert_triplets(A, partial_svd(A, 1, solver="lanczos", start=start, rng=0), [2.1])
    assert trace.searches.count("side by side") > 1


@pytest.mark.parametrize("solver", ["lanczos", "rhjdsvd"])
def test_copies_of_the_last_value_are_not_hunted(solver):
    A = CountingOperator(sparse.diags_array(np.r_[BULK, [3] * 400]))
    result = partial_svd(A, 2, solver=solver, rng=0)
    assert_allclose(result.s, 3)
    assert result.products < 400


@pytest.mark.parametrize(
    ("options", "label"),
    [
        ({"solver": "dense"}, "counted"),
        ({"solver": "dense", "check": False}, "unchecked"),
        ({"solver": "shift-invert"}, "counted"),
        ({"solver": "rhjdsvd", "factorize": True}, "counted"),
        ({"solver": "rhjdsvd", "factorize": False}, "probable"),
        ({"solver": "lanczos"}, "probable"),
        ({"solver": "rhjdsvd", "reference": True}, "unchecked"),
    ],
)
def test_the_label_names_the_evidence(options, label):
    result = partial_svd(sparse.diags_array(BULK), 2, 1.5, rng=0, **options)
    assert result.completeness == label
