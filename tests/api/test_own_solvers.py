"""The caller's own inverse, factors or preconditioner: right, or a clear error."""

from types import SimpleNamespace

import numpy as np
import pytest
from checks import assert_known
from known_spectra import mixed, with_gap
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator, spilu, splu

from jdsvds import condition_number, count_singular_values, partial_svd

pytestmark = pytest.mark.usefixtures("as_if_large")

SIZE = 300
VALUES = np.geomspace(1e-5, 1, SIZE)
A = mixed(VALUES)
FACTOR_SOLVERS = ("auto", "rhjdsvd")


def lu_of(matrix, factorize=splu, **options):
    matrix = sparse.csc_array(matrix, copy=True)
    matrix.indices, matrix.indptr = sparse.safely_cast_index_arrays(matrix)
    return factorize(matrix, **options)


def as_inverse(lu, dtype=float):
    return LinearOperator(lu.shape, lu.solve, lambda b: lu.solve(b, "H"), dtype=dtype)


def broken(*_):
    raise ZeroDivisionError("the caller's own")


class TestInverse:
    @pytest.mark.parametrize("solver", FACTOR_SOLVERS)
    @pytest.mark.parametrize(("is_complex", "scale"), [(False, 1), (True, 1e-100)])
    @pytest.mark.parametrize("has_entries", [True, False])
    def test_it_gives_the_smallest_values(self, has_entries, is_complex, scale, solver):
        B = scale * mixed(VALUES, is_complex=is_complex)
        given, inverse = B, lu_of(B)
        if not has_entries:
            given, inverse = aslinearoperator(B), as_inverse(inverse, B.dtype)
        result = partial_svd(given, 3, "SM", inverse=inverse, solver=solver, rng=0)
        assert_known(B, result, scale * VALUES, 3, "SM")
        assert 0 < result.solves < 500

    def test_copies_are_found(self):
        values = np.r_[[1e-6] * 7, VALUES]
        B = mixed(values)
        result = partial_svd(aslinearoperator(B), 8, "SM", inverse=lu_of(B), rng=0)
        assert_known(B, result, values, 8, "SM")

    def test_many_copies_start_no_factorisation_beyond_the_limits(
        self, set_limits, trace
    ):
        values = np.r_[[0.01] * 40, np.linspace(0.1, 1, SIZE)]
        B = mixed(values)
        set_limits(factor_seconds=0)
        assert_known(
            B, partial_svd(B, 12, "SM", inverse=lu_of(B), rng=0), values, 12, "SM"
        )
        assert not trace.forms

    def test_in_the_condition_number(self):
        value = condition_number(aslinearoperator(A), inverse=lu_of(A), rng=0)
        assert value == pytest.approx(1e5)

    @pytest.mark.parametrize("solver", FACTOR_SOLVERS)
    @pytest.mark.parametrize(
        "nearby", [A.astype(np.float32), 1.01 * A], ids=["single", "scaled"]
    )
    def test_an_inaccurate_one_is_refined(self, nearby, solver):
        result = partial_svd(A, 3, "SM", inverse=lu_of(nearby), solver=solver, rng=0)
        assert_known(A, result, VALUES, 3, "SM")

    @pytest.mark.parametrize("solver", FACTOR_SOLVERS)
    @pytest.mark.parametrize(
        "inverse",
        [
            pytest.param(lu_of(mixed(VALUES, seed=1)), id="another matrix"),
            pytest.param(lu_of(A.T), id="transposed"),
            pytest.param(lu_of(mixed(np.r_[1, VALUES[1:]])), id="blind to the least"),
            pytest.param(A, id="not inverted"),
            pytest.param(0 * A, id="zero"),
            pytest.param(np.nan * A, id="nan"),
        ],
    )
    def test_a_wrong_one_is_refused(self, inverse, solver):
        with pytest.raises(ValueError, match="`inverse` does not solve"):
            partial_svd(A, 3, "SM", inverse=inverse, solver=solver, rng=0)

    @pytest.mark.parametrize(
        ("inverse", "which", "error", "message"),
        [
            (lu_of(A), "LM", ValueError, "smallest"),
            (lu_of(sparse.eye_array(4)), "SM", ValueError, "shape"),
            (lu_of(1j * A), "SM", ValueError, "complex128"),
            (
                LinearOperator(A.shape, lu_of(A).solve),
                "SM",
                NotImplementedError,
                "rmatvec",
            ),
            (
                LinearOperator(A.shape, broken, broken, dtype=float),
                "SM",
                ZeroDivisionError,
                "own",
            ),
        ],
    )
    def test_misuse_is_named(self, inverse, which, error, message):
        with pytest.raises(error, match=message):
            partial_svd(A, 3, which, inverse=inverse, rng=0)


def with_inertia(matrix, miscount=0):
    negative = int((np.linalg.eigvalsh(matrix.toarray()) < 0).sum())
    solve = lu_of(matrix).solve
    return SimpleNamespace(solve=solve, negative_eigenvalues=negative + miscount)


def in_single(matrix):
    lu = lu_of(matrix.astype(np.float32))
    return SimpleNamespace(solve=lambda b: lu.solve(b.astype(np.float32)))


class TestFactorize:
    @pytest.mark.parametrize("solver", FACTOR_SOLVERS)
    @pytest.mark.parametrize(
        ("shape", "is_complex", "which"),
        [("square", False, "SM"), ("wide", True, 0.1), ("tall", False, "LM")],
    )
    def test_it_takes_superlus_place(self, shape, is_complex, which, solver):
        B, given = mixed(VALUES, shape, is_complex=is_complex), []

        def factorize(matrix):
            given.append(matrix)
            return lu_of(matrix)

        result = partial_svd(B, 3, which, factorize=factorize, solver=solver, rng=0)
        assert_known(B, result, VALUES, 3, which)
        assert given
        for matrix in given:
            assert matrix.format == "csc"
            assert abs(matrix - matrix.conj().T).max() < 1e-15

    @pytest.mark.parametrize(
        ("factorize", "label"),
        [(with_inertia, "counted"), (lu_of, "probable"), (in_single, "probable")],
    )
    def test_only_an_inertia_makes_a_count(self, factorize, label):
        result = partial_svd(A, 3, 0.1, factorize=factorize, rng=0)
        assert_known(A, result, VALUES, 3, 0.1)
        assert result.completeness == label
        count = count_singular_values(A, 0.1, 0.2, factorize=factorize, rng=0)
        assert count == ((VALUES >= 0.1) & (VALUES <= 0.2)).sum()

    @pytest.mark.parametrize("solver", FACTOR_SOLVERS)
    @pytest.mark.parametrize(
        ("factorize", "error", "message"),
        [
            (
                lambda M: lu_of(M + sparse.eye_array(M.shape[0])),
                ValueError,
                "does not solve",
            ),
            (
                lambda M: SimpleNamespace(solve=lambda b: np.nan * b),
                ValueError,
                "does not solve",
            ),
            (lambda M: SimpleNamespace(solve=lambda b: b[1:]), ValueError, "shape"),
            (lambda M: lu_of(M).solve, TypeError, "method solve"),
            (lambda M: SimpleNamespace(solve=broken), ZeroDivisionError, "own"),
            (broken, ZeroDivisionError, "own"),
        ],
        ids=["another matrix", "nan", "short", "function", "solve raises", "raises"],
    )
    def test_a_wrong_one_is_refused(self, factorize, error, message, solver):
        with pytest.raises(error, match=message):
            partial_svd(A, 3, 0.1, factorize=factorize, solver=solver, rng=0)


class TestPreconditioner:
    @pytest.mark.parametrize("is_complex", [False, True])
    def test_an_incomplete_lu(self, is_complex):
        values = np.geomspace(1e-3, 1, SIZE)
        B = mixed(values, is_complex=is_complex)
        incomplete = lu_of(B, spilu, drop_tol=1e-4)
        result = partial_svd(B, 3, "SM", preconditioner=incomplete, rng=0)
        assert_known(B, result, values, 3, "SM")
        assert (result.solver, result.solves) == ("davidson", 0)
        assert result.products < 1500

    def test_an_lu_of_another_matrix_only_costs_time(self):
        values = np.linspace(0.3, 1, 100)
        B, other = mixed(values), lu_of(mixed(values, seed=1))
        result = partial_svd(B, 2, "SM", preconditioner=other, rng=0)
        assert_known(B, result, values, 2, "SM")

    @pytest.mark.parametrize("weight", [1, 1e-8, 1e8], ids="weight {:g}".format)
    @pytest.mark.parametrize("dtype", [float, complex])
    @pytest.mark.parametrize(
        ("which", "hidden"),
        [("SM", [0.0]), ("SM", [0.0999]), (0.5, [0.549, 0.549]), ("LM", [1.0001])],
    )
    def test_the_check_finds_what_converged_starts_hide(
        self, which, hidden, dtype, weight, trace
    ):
        values = with_gap(120, 0.45, 0.55, hidden)
        target = {"SM": 0, "LM": 1.01}.get(which, which)
        B = aslinearoperator(sparse.diags_array(values.astype(dtype)))
        decoys = len(hidden) + np.argsort(abs(values[len(hidden) :] - target))[:2]
        scales = 1 / (abs(values**2 - target**2) + 1e-3)
        # A preconditioner may all but ignore the hidden vectors, or favour them.
        scales[: len(hidden)] *= weight
        options = {
            "preconditioner": sparse.diags_array(scales),
            "start": np.eye(120)[:, decoys],
            "rng": 0,
        }
        unchecked = partial_svd(B, 2, which, check=False, **options)
        assert unchecked.s == pytest.approx(np.sort(values[decoys]))
        result = partial_svd(B, 2, which, **options)
        assert "preconditioned" in trace.searches
        assert_known(sparse.diags_array(values), result, values, 2, which)


def test_the_callers_factors_move_the_shift_beyond_superlus_limits(set_limits, trace):
    set_limits(factor=0)
    values = with_gap(3000, 0.3, 0.7)
    B = mixed(values)
    assert_known(B, partial_svd(B, 3, 0.52, factorize=lu_of, rng=0), values, 3, 0.52)
    assert trace.has_moved_the_shift
