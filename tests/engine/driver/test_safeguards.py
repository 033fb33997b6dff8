"""Inputs that need a particular safeguard, solved without the dense last resort."""

import numpy as np
import pytest
from checks import (
    ITERATIVE_SOLVERS,
    assert_nearest,
    assert_triplets,
    random_sparse,
    with_values,
)
from numpy.testing import assert_allclose
from random_problems import Problem, fault
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from jdsvds import interval_svd, null_space, partial_svd
from jdsvds._engine.factorization.factorizer import Factorizer
from jdsvds._engine.operators.dense import DenseProducts

pytestmark = pytest.mark.usefixtures("no_dense")


def test_a_huge_null_space_that_ties_for_last_is_not_enumerated():
    A = sparse.diags_array(np.r_[3.0, 7.0, 8.0, np.zeros(2997)])
    result = partial_svd(aslinearoperator(A), 3, 2.0, max_products=1000, rng=0)
    assert_allclose(result.s, [0, 0, 3], atol=1e-13)


def test_a_tiny_value_inside_a_null_space_is_not_taken_for_a_tie():
    A = sparse.diags_array(np.r_[3.0, 7.0, 8.0, 1e-7, np.zeros(2996)])
    result = partial_svd(aslinearoperator(A), 3, 2.0, rng=0)
    assert_allclose(result.s, [0, 1e-7, 3], atol=1e-13)


def test_a_long_row_of_one_sign_may_round_worse_than_the_floor():
    size = 300_000
    A = sparse.vstack([np.full((1, size), 0.1), sparse.eye_array(size)], format="csr")
    result = partial_svd(A, 1, solver="lanczos", workers=1, rng=0)
    assert_allclose(result.s, np.sqrt(1 + size / 100), rtol=1e-10)


@pytest.mark.parametrize("solver", ["lanczos", "hjdsvd", "rhjdsvd"])
@pytest.mark.parametrize(
    ("small", "which"),
    [([6e-11, 5e-9], "SM"), (5e-3 + 1e-12 * np.arange(6), 1e-5)],
    ids=["tiny values", "tight cluster"],
)
def test_values_that_squaring_cannot_tell_apart(small, which, solver):
    values = np.r_[small, np.linspace(0.2, 1, 50)]
    A = with_values(values, (90, len(values)))
    result = partial_svd(aslinearoperator(A), len(small), which, solver=solver, rng=0)
    assert_nearest(A, result, len(small), which)


@pytest.mark.parametrize("seed", range(8))
def test_a_guard_that_zeros_have_dwarfed_does_not_hide_a_value(seed):
    A = sparse.csr_array(with_values(np.r_[0, 0:29], (40, 30)))
    result = interval_svd(A, 0, 1, solver="shift-invert", rng=seed)
    assert_allclose(result.s, [0, 0, 1], atol=1e-12)


def test_a_target_that_gives_zero_pivots():
    A = abs(random_sparse((300, 200), per_row=3)).sign()
    assert (A.power(2).sum(axis=0) == 4).any()
    assert_nearest(A, partial_svd(A, 4, 2.0, solver="shift-invert", rng=0), 4, 2.0)


@pytest.mark.parametrize("is_refused", [True, False], ids=["singular", "inaccurate"])
def test_factors_that_fail_are_made_again_at_another_shift(is_refused, monkeypatch):
    shifts, make = [], Factorizer._shifted_factors

    def fail_once(self, form, forecast, shift, upper):
        shifts.append(shift)
        factors = make(self, form, forecast, shift, upper)
        if len(shifts) == 1 and is_refused:
            raise np.linalg.LinAlgError
        if len(shifts) == 1:
            factors.solve = lambda b: b
        return factors

    monkeypatch.setattr(Factorizer, "_shifted_factors", fail_once)
    A = random_sparse()
    result = partial_svd(A, 3, 1.0, solver="shift-invert", rng=0)
    assert_nearest(A, result, 3, 1.0)
    assert result.solver == "shift-invert"
    assert 1 < shifts[0] < shifts[1] < 1.001


def test_known_triplets_of_low_accuracy_are_refined_before_they_are_deflated():
    A = aslinearoperator(with_values(np.linspace(1, 2, 200), (220, 200)))
    rough = partial_svd(A, 3, rtol=1e-5, solver="lanczos", rng=0)
    assert rough.residuals.max() > 1e-9
    result = partial_svd(A, 3, known=rough, solver="lanczos", rng=0)
    assert_allclose(result.s, np.linspace(1, 2, 200)[-6:-3], atol=1e-13)
    assert result.residuals.max() < 2e-13


@pytest.mark.parametrize("solver", ["lanczos", "rhjdsvd"])
def test_pages_with_one_seed_find_every_copy(solver):
    values = np.r_[np.linspace(1, 2, 40), [3.0] * 12]
    A = aslinearoperator(with_values(values, (60, 52)))
    pages = []
    for _ in range(4):
        pages.append(partial_svd(A, 3, solver=solver, known=pages, rng=0))
        assert_allclose(pages[-1].s, 3)


@pytest.mark.parametrize("solver", ["shift-invert", "rhjdsvd"])
def test_the_zero_matrix_has_all_its_null_vectors_in_every_slice(solver):
    assert null_space(sparse.csr_array((110, 110)), solver=solver).shape == (110, 110)


@pytest.mark.parametrize("solver", ITERATIVE_SOLVERS)
@pytest.mark.parametrize("size", [1, 4])
def test_the_smallest_value_of_a_square_zero_matrix(size, solver):
    A = sparse.csr_array((size, size))
    assert_nearest(A, partial_svd(A, 1, "SM", solver=solver, rng=0), 1, "SM")


@pytest.mark.usefixtures("as_if_large")
def test_a_filter_on_nothing_but_zeros_does_not_overflow():
    problem = Problem(
        8, 8, "float64", "graph", 7, "LM", "coo", "lanczos", 1e-150, 1054860474
    )
    assert fault(problem) == ""


def test_an_array_too_large_to_factorise_is_not_copied_to_find_that_out(
    set_limits, spy
):
    set_limits(factor=1e5)
    A, copies = (
        with_values(np.linspace(0.01, 1, 300), (300, 300)),
        spy(DenseProducts, "to_sparse"),
    )
    assert_nearest(A, partial_svd(A, 2, 0.3, rng=0), 2, 0.3)
    assert not copies


def test_the_published_factorisation_of_the_zero_matrix():
    A = sparse.csr_array((30, 20))
    assert not partial_svd(A, 2, "SM", reference=True, factorize=True, rng=0).s.any()


def test_a_bidiagonalisation_that_its_start_cuts_short_begins_again():
    problem = Problem(
        108,
        108,
        "float64",
        "few tiny",
        2,
        "tiny",
        "operator",
        "rhjdsvd",
        1e150,
        1679863743,
    )
    assert not fault(problem)


@pytest.mark.parametrize("k", [1, 2])
def test_a_value_whose_square_underflows_has_a_unit_left_vector(k):
    values = np.r_[1.2345e-161, np.linspace(0.5, 1, 299)]
    A = sparse.diags_array(values)
    result = partial_svd(A, k, "SM", solver="lanczos", start=np.eye(300, 2), rng=0)
    assert_triplets(A, result, values[:k])


@pytest.mark.parametrize("rtol", [1, 5])
def test_a_tolerance_as_large_as_the_norm_still_gives_unit_vectors(rtol):
    A = sparse.diags_array(np.r_[0, np.linspace(0.5, 1, 299)])
    result = partial_svd(A, 1, "SM", solver="lanczos", rtol=rtol, rng=0)
    assert np.linalg.norm(result.u) == pytest.approx(1, abs=1e-12)
