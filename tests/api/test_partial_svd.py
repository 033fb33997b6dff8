"""The options of ``partial_svd``, its result, and its error."""

import dataclasses
import pickle
import re

import numpy as np
import pytest
from checks import (
    ITERATIVE_SOLVERS,
    PRODUCT_SOLVERS,
    SOLVERS,
    TALL,
    WIDE,
    CountingOperator,
    assert_nearest,
    assert_orthonormal,
    assert_same_bits,
    assert_triplets,
    dense,
    difference_matrix,
    nearest_values,
    random_sparse,
    residuals,
    singular_values,
    with_values,
)
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.linalg import ArpackNoConvergence, aslinearoperator

from jdsvds import NoConvergence, SVDResult, partial_svd
from jdsvds._engine.kernels import rayleigh_ritz

A = random_sparse()
NORM = singular_values(A)[-1]
DAVIDSON_SOLVERS = ("hjdsvd", "rhjdsvd")
each_solver = pytest.mark.parametrize("solver", SOLVERS)
product_solvers = pytest.mark.parametrize("solver", PRODUCT_SOLVERS)
davidson_solvers = pytest.mark.parametrize("solver", DAVIDSON_SOLVERS)
real_tall_and_complex_wide = pytest.mark.parametrize(
    "B", [A, random_sparse(WIDE, complex)], ids=["real-tall", "complex-wide"]
)


def failure(*args, **keywords):
    with pytest.raises(NoConvergence) as caught:
        partial_svd(*args, rng=0, **keywords)
    return caught.value


@each_solver
@pytest.mark.parametrize("shape", [(14, 9), (9, 14), (5, 1), (1, 1)])
def test_k_may_be_the_short_length(shape, solver):
    B = random_sparse(shape)
    assert_nearest(B, partial_svd(B, min(shape), solver=solver, rng=0), min(shape))


class TestResult:
    @each_solver
    @pytest.mark.parametrize("scale", [1, 1e100])
    def test_fields(self, scale, solver):
        B = scale * A
        result = partial_svd(B, 2, 3.0 * scale, solver=solver, rtol=1e-6, rng=0)
        assert_nearest(B, result, 2, 3.0 * scale, tol=1e-6)
        assert_allclose(
            result.residuals, residuals(B, result), rtol=1e-6, atol=1e-14 * scale
        )
        assert 0.9 <= result.norm / (scale * NORM) <= 1 + 1e-12
        assert result.solver == solver or solver == "auto"
        assert result.solver in SOLVERS[1:]
        assert result.completeness in ("counted", "probable")

    @each_solver
    def test_single_precision_residuals_are_those_of_the_result(self, solver):
        B = A.astype(np.float32)
        result = partial_svd(B, 2, solver=solver, rng=0)
        assert_allclose(result.residuals, residuals(B, result), atol=1e-7 * NORM)

    @pytest.mark.parametrize(
        ("B", "keywords", "expected"),
        [
            (A, {"solver": "dense"}, "counted"),
            (A, {"solver": "shift-invert"}, "counted"),
            (A, {"solver": "lanczos", "factorize": False}, "probable"),
            (aslinearoperator(A), {"solver": "rhjdsvd"}, "probable"),
            (A, {"solver": "lanczos", "check": False}, "unchecked"),
        ],
    )
    def test_completeness(self, B, keywords, expected):
        assert partial_svd(B, 2, 3.0, rng=0, **keywords).completeness == expected

    @pytest.mark.parametrize("solver", ["auto", *PRODUCT_SOLVERS, "dense"])
    @pytest.mark.parametrize(("shape", "which"), [(TALL, "LM"), (WIDE, 3.0)])
    def test_products_are_those_the_operator_saw(self, shape, which, solver):
        operator = CountingOperator(random_sparse(shape))
        result = partial_svd(operator, 2, which, solver=solver, rng=0)
        assert result.products == operator.products

    def test_is_frozen_and_keyword_only(self):
        result = partial_svd(A, rng=0)
        with pytest.raises(dataclasses.FrozenInstanceError):
            result.s = None
        with pytest.raises(TypeError, match="positional"):
            SVDResult(*vars(result).values())

    def test_pickles(self):
        result = partial_svd(A, 2, solver="rhjdsvd", rng=0)
        copied = pickle.loads(pickle.dumps(result))
        for name, value in vars(result).items():
            assert np.array_equal(getattr(copied, name), value)

    def test_repr_is_short(self):
        text = repr(partial_svd(A, 60, solver="dense"))
        assert len(text) < 200
        assert re.fullmatch(r"SVDResult\(k=60, .*counted.*dense.*\)", text)


class TestChoiceOfMethod:
    @pytest.mark.parametrize(
        ("B", "keywords", "expected"),
        [
            (random_sparse((12, 8)), {}, "dense"),
            (random_sparse((3000, 2000)), {}, "lanczos"),
            (difference_matrix(5000)[0], {"which": 1.0}, "shift-invert"),
            (A, {"inner_tol": 1e-3}, "rhjdsvd"),
            (A, {"which": "SM", "preconditioner": np.eye(60)}, "davidson"),
        ],
        ids=["small", "large", "banded", "inner_tol", "preconditioner"],
    )
    def test_auto(self, B, keywords, expected):
        result = partial_svd(B, 2, rng=0, **keywords)
        assert result.solver == expected
        assert_same_bits(result, partial_svd(B, 2, rng=0, **keywords))

    @davidson_solvers
    @pytest.mark.parametrize("reference", [False, True])
    def test_inner_solves(self, reference, solver):
        def solve(**keywords):
            keywords |= {"solver": solver, "reference": reference, "rtol": 1e-10}
            result = partial_svd(A, 2, 3.0, rng=0, **keywords)
            # The published tolerance is relative to the 1-norm.
            assert_nearest(A, result, 2, 3.0, tol=1e-9 if reference else 1e-10)
            assert result.outer_iterations > 0
            return result.inner_iterations

        assert 0 == solve(factorize=True) < solve(inner_tol=1e-2) < solve(inner_tol=0)

    @davidson_solvers
    def test_forbidding_factors_selects_minres(self, solver):
        result = partial_svd(A, 2, 3.0, solver=solver, factorize=False, rng=0)
        expected = partial_svd(
            A, 2, 3.0, solver=solver, factorize=False, inner_tol=1e-3, rng=0
        )
        assert result.inner_iterations > 0
        assert_same_bits(result, expected)

    @davidson_solvers
    @real_tall_and_complex_wide
    @pytest.mark.parametrize(("which", "tau"), [("SM", 0), (3.0, 3.0)])
    def test_preconditioner_saves_inner_steps(self, which, tau, B, solver):
        tall = dense(B if B.shape == TALL else B.conj().T)
        squares, vectors = np.linalg.eigh(tall.conj().T @ tall)
        inverse = (vectors / abs(squares - tau**2)) @ vectors.conj().T
        keywords = {"solver": solver, "inner_tol": 1e-3, "rng": 0}
        plain = partial_svd(B, 2, which, **keywords)
        helped = partial_svd(B, 2, which, preconditioner=inverse, **keywords)
        assert_nearest(B, helped, 2, which)
        assert helped.inner_iterations < plain.inner_iterations / 2

    @product_solvers
    def test_loose_rtol_and_no_check_each_save_work(self, solver):
        def products(**keywords):
            operator = aslinearoperator(random_sparse((300, 200)))
            return partial_svd(operator, 2, solver=solver, rng=0, **keywords).products

        assert max(products(rtol=1e-4), products(check=False)) < products()


class TestWatching:
    @each_solver
    def test_callback_gets_the_history(self, solver):
        steps = []
        result = partial_svd(100 * A, 3, solver=solver, callback=steps.append, rng=0)
        assert steps == list(result.history)
        products = [step.products for step in steps]
        assert products == sorted(products)
        assert products[-1] <= result.products
        assert all(0 <= step.converged <= 3 for step in steps)
        assert steps[-1].converged == 3
        assert abs(result.s - steps[-1].value).min() <= 1e-10 * result.norm
        assert steps[-1].residual <= 1e-13 * result.norm

    @product_solvers
    def test_callback_is_called_as_the_work_goes_on(self, solver):
        operator, seen = CountingOperator(random_sparse((300, 200))), []
        result = partial_svd(
            operator,
            3,
            solver=solver,
            callback=lambda step: seen.append(operator.products),
            rng=0,
        )
        assert seen == [step.products for step in result.history]
        assert result.history[0].residual > 1e3 * result.residuals.max()

    @each_solver
    def test_stop_iteration_ends_the_run(self, solver):
        steps = []

        def stop(step):
            steps.append(step)
            raise StopIteration

        error = failure(A, 3, solver=solver, callback=stop)
        assert "callback" in str(error)
        assert len(steps) == 1
        assert len(error.estimate.s) == 3

    @each_solver
    def test_progress_goes_to_standard_error(self, solver, capsys):
        quiet = partial_svd(A, 3, solver=solver, rng=0)
        assert capsys.readouterr() == ("", "")
        assert_same_bits(quiet, partial_svd(A, 3, solver=solver, progress=True, rng=0))
        out, err = capsys.readouterr()
        assert out == ""
        assert re.search(r"3/3[^\r]*\n$", err)


class TestStart:
    @pytest.mark.parametrize("solver", ITERATIVE_SOLVERS)
    @real_tall_and_complex_wide
    @pytest.mark.parametrize("form", ["vector", "columns", "repeated", "result"])
    def test_misleading_one_is_harmless(self, form, B, solver):
        smallest = partial_svd(B, 3, "SM", solver="dense")
        short = smallest.vh.conj().T if B.shape == TALL else smallest.u
        start = {
            "vector": short[:, 0],
            "columns": short,
            "repeated": short[:, [0, 0, 1]],
            "result": smallest,
        }[form]
        assert_nearest(B, partial_svd(B, 2, start=start, solver=solver, rng=0), 2)

    @staticmethod
    def warm_share(B, wrap, **keywords):
        """Return a warm start's share of the products, after a change of 1e-6."""
        nearby = wrap(B + 1e-6 * random_sparse(B.shape, B.dtype, seed=1))
        start = partial_svd(wrap(B), 3, rng=0, **keywords)
        cold = partial_svd(nearby, 3, rtol=1e-8, rng=0, **keywords)
        warm = partial_svd(nearby, 3, rtol=1e-8, start=start, rng=0, **keywords)
        assert_allclose(warm.s, cold.s, rtol=1e-8)
        return warm.products / cold.products

    @pytest.mark.parametrize(
        ("shape", "dtype"), [((900, 600), float), ((600, 900), complex)]
    )
    def test_nearby_result_halves_davidsons_products(self, shape, dtype):
        B, solver = random_sparse(shape, dtype), "davidson"
        # The check costs the same wherever the run starts.
        assert self.warm_share(B, aslinearoperator, solver=solver, check=False) <= 0.5
        assert self.warm_share(B, aslinearoperator, solver=solver) < 0.7

    @pytest.mark.parametrize("solver", ["auto", "shift-invert", *DAVIDSON_SOLVERS])
    @pytest.mark.parametrize("change", [1e-3, 1e-6])
    def test_nearby_result_saves_products_and_solves_beside_an_lu(self, solver, change):
        B, options = random_sparse((900, 600), per_row=3), {"solver": solver, "rng": 0}
        start = partial_svd(B, 3, 1.0, **options)
        B.data *= 1 + change * np.random.default_rng(1).standard_normal(B.nnz)
        cold, warm = (
            partial_svd(B, 3, 1.0, rtol=1e-8, start=x, **options) for x in (None, start)
        )
        assert_nearest(B, warm, 3, 1.0, 1e-8)
        assert 0 < warm.solves < cold.solves
        assert warm.products + warm.solves < cold.products + cold.solves
        if solver not in DAVIDSON_SOLVERS:
            # Three steps for the norm's size, and the three residuals.
            assert warm.products <= 12

    @pytest.mark.parametrize(
        "values",
        [np.linspace(0.1, 1, 1500), np.repeat(np.linspace(0.01, 1, 300), 2)],
        ids=["crowded", "repeated"],
    )
    def test_columns_that_a_sum_would_confuse_stay_apart(self, values):
        B, options = (
            sparse.diags_array(values),
            {"solver": "rhjdsvd", "factorize": True},
        )
        nearby = B + 1e-10 * random_sparse(B.shape)
        start = partial_svd(nearby, 10, "SM", solver="shift-invert", rng=0)
        cold, warm = (
            partial_svd(B, 10, "SM", start=x, rng=0, **options) for x in (None, start)
        )
        assert_allclose(warm.s, values[:10], rtol=1e-11)
        assert warm.solves < 0.7 * cold.solves

    @pytest.mark.parametrize(("check", "share"), [(False, 0.6), (True, 0.85)])
    def test_nearby_result_saves_lanczos_some_products(self, check, share):
        B, options = random_sparse((900, 600)), {"solver": "lanczos", "check": check}
        assert self.warm_share(B, aslinearoperator, **options) < share

    def test_unconverged_columns_are_not_all_measured(self, spy):
        B, extractions = random_sparse((900, 600)), spy(rayleigh_ritz, "extract")
        start = np.random.default_rng(0).standard_normal((600, 6))
        result = partial_svd(B, 6, start=start, solver="lanczos", rng=0)
        assert_nearest(B, result, 6)
        assert extractions[0][2].shape == (600, 2)

    def test_two_columns_of_a_result_show_whether_any_has_converged(self, spy):
        B, options = random_sparse((900, 600)), {"solver": "lanczos", "rng": 0}
        rough = partial_svd(B, 4, "SM", rtol=1e-4, **options)
        extractions = spy(rayleigh_ritz, "extract")
        fine = partial_svd(
            2 * B + random_sparse(B.shape, seed=1), 4, "SM", start=rough, **options
        )
        assert [x[2].shape[1] for x in extractions] == [2, 4]
        again = partial_svd(B, 4, "SM", rtol=1e-3, start=rough, check=False, **options)
        assert again.products < 24 < fine.products


class TestKnown:
    @each_solver
    @real_tall_and_complex_wide
    @pytest.mark.parametrize("which", ["LM", 3.0])
    def test_pages_follow_each_other(self, which, B, solver):
        first = partial_svd(B, 2, which, solver="dense")
        second = partial_svd(B, 1, which, known=first, solver="dense")
        third = partial_svd(B, 2, which, known=[first, second], solver=solver, rng=0)
        expected = np.setdiff1d(
            nearest_values(B, 5, which), nearest_values(B, 3, which)
        )
        assert_triplets(B, third, expected)
        assert_orthonormal(np.hstack([first.u, second.u, third.u]))

    @each_solver
    def test_page_may_end_inside_a_repeated_value(self, solver):
        B = with_values(np.r_[1:57, 70, 70, 70, 80], TALL)
        first = partial_svd(B, 2, solver=solver, rng=0)
        second = partial_svd(B, 3, known=first, solver=solver, rng=0)
        assert_triplets(B, second, [56, 70, 70])
        assert_orthonormal(np.vstack([first.vh, second.vh]).T)

    def test_too_few_are_left(self):
        with pytest.raises(ValueError, match="known"):
            partial_svd(A, 3, known=partial_svd(A, 58, rng=0))

    @pytest.mark.parametrize("name", ["known", "start"])
    def test_result_of_another_shape_is_refused(self, name):
        with pytest.raises(ValueError, match=f"`{name}`.*shape"):
            partial_svd(A, **{name: partial_svd(A.T, rng=0)})

    def test_result_of_another_matrix_is_refused(self):
        with pytest.raises(ValueError, match="known"):
            partial_svd(A, known=partial_svd(random_sparse(seed=1), rng=0))


class TestNoConvergence:
    @staticmethod
    def two_easy_values(shape=(400, 300)):
        """Return a matrix whose two largest values converge long before the rest."""
        values = np.r_[np.sqrt(np.linspace(0.1, 1, min(shape) - 2)), 5, 9]
        return sparse.diags_array(values * np.exp(1j * values), shape=shape).tocsr()

    @product_solvers
    @pytest.mark.parametrize("shape", [(400, 300), (300, 400)])
    def test_holds_what_converged(self, shape, solver):
        B = self.two_easy_values(shape)
        operator, budget = CountingOperator(B), 100 if solver == "lanczos" else 150
        error = failure(operator, 5, solver=solver, max_products=budget)
        assert isinstance(error, ArpackNoConvergence)
        assert_triplets(B, error.result, [5, 9])
        assert_array_equal(error.eigenvalues, error.result.s**2)
        short = error.result.u if shape[0] < shape[1] else error.result.vh.conj().T
        assert_array_equal(error.eigenvectors, short)
        assert error.result.completeness == error.estimate.completeness == "unchecked"
        assert error.estimate.products == operator.products
        assert_allclose(error.estimate.s, nearest_values(B, 5), rtol=0.05)
        assert_allclose(
            error.estimate.residuals, residuals(B, error.estimate), atol=1e-12
        )

    @product_solvers
    def test_run_goes_on_from_the_estimate(self, solver):
        B = random_sparse((400, 300))
        keywords = {"k": 2, "solver": solver, "factorize": False, "check": False}
        cold = partial_svd(B, rng=0, **keywords)
        error = failure(B, max_products=cold.products * 4 // 5, **keywords)
        resumed = partial_svd(B, start=error.estimate, rng=0, **keywords)
        assert_nearest(B, resumed, 2)
        assert resumed.products < cold.products

    @product_solvers
    def test_only_the_check_runs_out(self, solver):
        B = random_sparse((400, 300))
        keywords = {"k": 2, "solver": solver, "factorize": False}
        unchecked = partial_svd(B, check=False, rng=0, **keywords)
        error = failure(B, max_products=unchecked.products + 6, **keywords)
        assert "check=False" in str(error)
        assert_nearest(B, error.result, 2)

    def test_pickles(self):
        error = failure(self.two_easy_values(), solver="lanczos", max_products=100)
        error.add_note("while testing")
        copied = pickle.loads(pickle.dumps(error))
        assert (type(copied), str(copied)) == (NoConvergence, str(error))
        assert copied.__notes__ == ["while testing"]
        assert_same_bits(copied.result, error.result)
        assert_same_bits(copied.estimate, error.estimate)
        assert_array_equal(copied.eigenvectors, error.eigenvectors)


@pytest.mark.parametrize(
    "keywords",
    [
        {"k": 61},
        {"k": 1.5},
        {"solver": "arpack"},
        {"rtol": -1},
        {"rtol": np.nan},
        {"inner_tol": -1},
        {"factorize": "yes"},
        {"factorize": False, "solver": "shift-invert"},
        {"factorize": True, "inner_tol": 1e-3},
        {"preconditioner": np.eye(90)},
        {"preconditioner": -np.eye(60), "which": "SM"},
        {"preconditioner": np.eye(60), "solver": "lanczos"},
        {"reference": True, "solver": "dense"},
        {"start": np.ones(90)},
        {"basis_size": 0},
        {"max_products": 0},
        {"max_products": 10.5},
        {"workers": 0},
    ],
    ids="-".join,
)
def test_bad_option_is_named(keywords):
    with pytest.raises(ValueError, match=next(iter(keywords))):
        partial_svd(A, rng=0, **keywords)


@pytest.mark.parametrize("name", ["callback", "known"])
def test_option_of_the_wrong_type_is_named(name):
    with pytest.raises(TypeError, match=name):
        partial_svd(A, rng=0, **{name: 3})


@pytest.mark.parametrize("keywords", [{"factorize": True}, {"solver": "shift-invert"}])
def test_operator_cannot_be_factorised(keywords):
    with pytest.raises(ValueError, match="operator"):
        partial_svd(aslinearoperator(A), **keywords)
