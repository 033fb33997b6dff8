"""What each argument of ``svds`` means."""

# The global random state is under test.
# ruff: noqa: NPY002

import numpy as np
import pytest
import scipy.sparse.linalg
from checks import (
    ITERATIVE_SOLVERS,
    SOLVERS,
    SQUARE,
    TALL,
    WIDE,
    CountingOperator,
    assert_nearest,
    assert_same_bits,
    assert_triplets,
    dense,
    difference_matrix,
    gaussian,
    nearest_values,
    random_sparse,
    residuals,
    same_bits,
    with_values,
)
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator
from scipy.sparse.linalg import svds as scipy_svds

from jdsvds import NoConvergence, interval_svd, partial_svd, svds

A = random_sparse()
SHORT = min(A.shape)
SCIPY_SOLVERS = ("arpack", "propack", "lobpcg")


def lanczos(**keywords):
    """Solve by a method whose last bits depend on the seed."""
    return svds(A, 2, solver="lanczos", **keywords)


def test_defaults_give_the_six_largest():
    assert_nearest(A, svds(A, rng=0), 6)


class TestK:
    @pytest.mark.parametrize("k", [1, SHORT - 1, 2.0, np.int8(2)])
    def test_accepted(self, k):
        assert_nearest(A, svds(A, k, solver="lanczos", rng=0), int(k))

    @pytest.mark.parametrize("k", [0, -1, SHORT, 2.5, 0.9])
    def test_refused(self, k):
        with pytest.raises(ValueError, match="`k` must be an integer"):
            svds(A, k)


@pytest.mark.parametrize(
    ("slip", "way_out"),
    [
        (lambda: svds(A, 10**6), f"at most {SHORT - 1}"),
        (lambda: partial_svd(A, 10**6), f"at most {SHORT}"),
        (lambda: svds(A, 5, 2.0), "as `which=`"),
        (lambda: svds(A, 5, which=(1, 2)), "interval_svd"),
        (lambda: interval_svd(A, 1, 2, tol=1e-6), "'rtol'"),
    ],
)
def test_a_slip_is_told_the_way_out(slip, way_out):
    with pytest.raises((ValueError, TypeError), match=way_out):
        slip()


class TestWhich:
    @pytest.mark.parametrize("solver", SOLVERS)
    @pytest.mark.parametrize("which", [0, 3.0, 1000])
    def test_target(self, which, solver):
        assert_nearest(A, svds(A, 3, which=which, solver=solver, rng=0), 3, which)

    @pytest.mark.parametrize("which", [3, np.float32(3), np.uint8(3), np.array(3.0)])
    def test_number_types(self, which):
        assert_nearest(A, svds(A, 3, which=which, rng=0), 3, 3.0)

    @pytest.mark.parametrize("which", ["lm", "Lm", "sm", "sM"])
    def test_letter_case(self, which):
        assert_nearest(A, svds(A, 3, which=which, rng=0), 3, which.upper())

    @pytest.mark.parametrize(
        "which", [-1, 1j, 2 + 0j, True, np.True_, np.inf, np.nan, None, "3", [1.0]]
    )
    def test_refused(self, which):
        with pytest.raises(ValueError, match="`which`"):
            svds(A, which=which)

    @pytest.mark.parametrize("solver", SOLVERS)
    def test_repeated_values_come_as_often_as_they_occur(self, solver):
        B = with_values(np.r_[1:58, 20, 20, 20], TALL)
        answer = svds(B, 5, which=20.1, solver=solver, rng=0)
        assert_triplets(B, answer, [20, 20, 20, 20, 21])

    @pytest.mark.parametrize("solver", SOLVERS)
    @pytest.mark.parametrize("shape", [TALL, WIDE])
    def test_zero_values_have_null_vectors_on_both_sides(self, shape, solver):
        B = with_values(np.linspace(1, 2, 58), shape)
        assert_triplets(B, svds(B, 3, which="SM", solver=solver, rng=0), [0, 0, 1])


class TestSolver:
    def test_letter_case(self):
        assert_same_bits(svds(A, 2, solver="LancZOS", rng=0), lanczos(rng=0))

    @pytest.mark.parametrize("solver", ["lapack", None, ""])
    def test_refused(self, solver):
        with pytest.raises(ValueError, match=r"solver must be one of.*rhjdsvd.*arpack"):
            svds(A, solver=solver)

    @pytest.mark.parametrize("solver", SOLVERS)
    def test_is_that_of_partial_svd(self, solver):
        keywords = {"k": 2, "solver": solver, "rng": 0}
        assert_same_bits(svds(A, **keywords), partial_svd(A, **keywords))

    def test_inner_tol_is_that_of_partial_svd(self):
        keywords = {"k": 2, "inner_tol": 1e-2, "rng": 0}
        assert_same_bits(
            svds(A, **keywords), partial_svd(A, solver="rhjdsvd", **keywords)
        )


class TestForwarding:
    @pytest.mark.parametrize("solver", [*SCIPY_SOLVERS, "ARPACK"])
    @pytest.mark.parametrize("seed", ["rng", "random_state"])
    def test_results_are_scipys(self, seed, solver):
        B = with_values(0.5 ** np.arange(60), TALL)
        keywords = {"k": 2, "tol": 1e-3, "maxiter": 50, "solver": solver, seed: 1}
        assert_same_bits(svds(B, **keywords), scipy_svds(B, **keywords))

    def test_positional_arguments_keep_their_meaning(self):
        arguments = A, 2, 9, 1e-2, "SM", None, 900, False, "arpack", 1
        assert_array_equal(svds(*arguments), scipy_svds(*arguments))

    def test_validation_is_scipys(self):
        B = with_values([1.0, 2.0, 3.0], (4, 3))
        assert_allclose(svds(B, 3, solver="propack", rng=0)[1], [1, 2, 3])
        with pytest.raises(ArpackNoConvergence, match="ARPACK error"):
            svds(A, 1, ncv=3, maxiter=1, solver="arpack", rng=0)

    def test_patching_scipy_does_not_recurse(self, monkeypatch):
        monkeypatch.setattr(scipy.sparse.linalg, "svds", svds)
        assert_nearest(A, scipy.sparse.linalg.svds(A, 2, solver="arpack", rng=0), 2)

    @pytest.mark.parametrize("solver", SCIPY_SOLVERS)
    @pytest.mark.parametrize(
        "keywords", [{"which": 3.0}, {"which": 0}, {"inner_tol": 0}], ids=str
    )
    def test_extensions_are_refused(self, keywords, solver):
        with pytest.raises(ValueError, match=f"{next(iter(keywords))}.*rhjdsvd"):
            svds(A, solver=solver, **keywords)


class TestTol:
    @pytest.mark.parametrize("solver", ITERATIVE_SOLVERS)
    @pytest.mark.parametrize("which", ["LM", "SM"])
    @pytest.mark.parametrize("tol", [1e-2, 1e-5, 1e-30])
    def test_is_squared_and_applies_to_each_value(self, tol, which, solver):
        B = with_values(np.r_[1e-3, 1e-2, np.linspace(1, 10, 58)], TALL)
        answer = svds(B, 3, tol=tol, which=which, solver=solver, rng=0)
        assert (residuals(B, answer) <= np.maximum(tol**2 * answer[1], 1e-12)).all()
        assert_allclose(answer[1], nearest_values(B, 3, which), rtol=1e-10)

    def test_loose_saves_work(self):
        B = random_sparse((600, 400))
        loose, tight = CountingOperator(B), CountingOperator(B)
        svds(loose, tol=1e-2, solver="lanczos", rng=0)
        svds(tight, solver="lanczos", rng=0)
        assert loose.products < tight.products


class TestV0:
    @pytest.mark.parametrize("solver", SOLVERS)
    @pytest.mark.parametrize("shape", [TALL, WIDE])
    def test_alone_decides_the_bits(self, shape, solver):
        B, v0 = random_sparse(shape), np.linspace(1, 2, SHORT)
        first = svds(B, 2, v0=v0, solver=solver, rng=0)
        assert_nearest(B, first, 2)
        assert_same_bits(first, svds(B, 2, v0=v0, solver=solver, rng=1))
        assert_same_bits(first, svds(B, 2, v0=list(v0), solver=solver))

    @pytest.mark.parametrize("solver", ITERATIVE_SOLVERS)
    @pytest.mark.parametrize("size", [0, 1e-300, 1, 1e300, 1j])
    def test_poor_one_costs_no_correctness(self, size, solver):
        B = np.diag(np.arange(1.0, 61))
        answer = svds(B, 2, v0=size * np.eye(60)[0], solver=solver)
        assert_triplets(B, answer, [59, 60])

    @pytest.mark.parametrize("dtype", ["float32", "complex64"])
    def test_double_one_leaves_the_result_single(self, dtype):
        u, s, vh = svds(A.astype(dtype), v0=np.ones(SHORT), solver="lanczos")
        assert (u.dtype, s.dtype, vh.dtype) == (dtype, "float32", dtype)

    def test_long_side_is_refused(self):
        with pytest.raises(ValueError, match=r"`v0` must have shape \(60,\)"):
            svds(A, v0=np.ones(max(A.shape)))


def fewest_restarts(B, **keywords):
    """Return the least ``maxiter`` with which ARPACK converges."""
    for maxiter in range(1, 200):
        try:
            scipy_svds(B, maxiter=maxiter, **keywords)
        except ArpackNoConvergence:
            continue
        return maxiter
    pytest.fail("ARPACK did not converge")


class TestMaxiterAndNcv:
    @pytest.mark.parametrize(
        ("B", "k", "which"),
        [
            (random_sparse((400, 300)), 1, "LM"),
            (random_sparse((400, 300)), 8, "LM"),
            (with_values(0.7 ** np.arange(150), (200, 150)), 5, "LM"),
            (A, 3, "SM"),
        ],
        ids=["one", "several", "decaying", "smallest"],
    )
    def test_enough_for_arpack_is_enough(self, B, k, which):
        maxiter = fewest_restarts(B, k=k, which=which, rng=0)
        for solver in SOLVERS:
            answer = svds(B, k, which=which, maxiter=maxiter, solver=solver, rng=0)
            assert_nearest(B, answer, k, which)

    def test_maxiter_limits_the_work(self):
        B, _ = difference_matrix(5000)
        with pytest.raises(NoConvergence, match="maxiter"):
            svds(B, 1, maxiter=1, solver="lanczos", rng=0)

    @pytest.mark.parametrize("solver", ITERATIVE_SOLVERS)
    @pytest.mark.parametrize("ncv", [3, 10, SHORT - 1])
    def test_ncv_is_the_basis_size(self, ncv, solver):
        answer = svds(A, 2, ncv, solver=solver, rng=0)
        assert_nearest(A, answer, 2)
        assert_same_bits(
            answer, partial_svd(A, 2, basis_size=ncv, solver=solver, rng=0)
        )


@pytest.mark.parametrize("shape", [TALL, SQUARE, WIDE])
def test_return_singular_vectors(shape):
    def solve(vectors):
        return svds(random_sparse(shape), return_singular_vectors=vectors, rng=0)

    u, s, vh = solve(True)
    assert_same_bits(solve("u"), (u, s, None))
    assert_same_bits(solve("vh"), (None, s, vh))
    assert_array_equal(solve(False), s, strict=True)


class TestSeeds:
    @pytest.fixture(autouse=True)
    def _restore_global_state(self):
        state = np.random.get_state()
        yield
        np.random.set_state(state)

    def test_rng_seeds_a_generator(self):
        assert_same_bits(lanczos(rng=0), lanczos(rng=np.random.default_rng(0)))
        assert_same_bits(lanczos(rng=0), lanczos(rng=np.random.SeedSequence(0)))
        assert not same_bits(lanczos(rng=0), lanczos(rng=1))

    def test_random_state_seeds_a_random_state(self):
        expected = lanczos(random_state=np.random.RandomState(0))
        assert_same_bits(lanczos(random_state=0), expected)
        positional = svds(A, 2, None, 0, "LM", None, None, True, "lanczos", 0)
        assert_same_bits(positional, expected)
        assert not same_bits(lanczos(rng=0), expected)

    @pytest.mark.parametrize("name", ["rng", "random_state"])
    @pytest.mark.parametrize("source", [np.random.default_rng, np.random.RandomState])
    def test_a_given_stream_advances(self, source, name):
        seed = {name: source(0)}
        first = lanczos(**seed)
        assert not same_bits(first, lanczos(**seed))
        assert_same_bits(first, lanczos(**{name: source(0)}))

    def test_none_reads_the_global_state_without_advancing_it(self):
        np.random.seed(0)
        first = lanczos()
        assert np.random.random() == np.random.RandomState(0).random()
        assert not same_bits(first, lanczos())
        np.random.seed(0)
        assert_same_bits(first, lanczos())

    def test_none_reads_a_global_generator_of_another_kind(self):
        usual, results = np.random.get_bit_generator(), []
        try:
            for seed in (0, 0, 1):
                np.random.set_bit_generator(np.random.Philox(seed))
                results.append(lanczos())
        finally:
            np.random.set_bit_generator(usual)
        assert_same_bits(*results[:2])
        assert not same_bits(*results[1:])

    def test_both_at_once_are_refused(self):
        with pytest.raises(TypeError, match="random_state"):
            svds(A, rng=0, random_state=0)
        for name in ("rng", "random_state"):
            with pytest.raises(TypeError, match=name):
                svds(A, 2, None, 0, "LM", None, None, True, "auto", 0, **{name: 0})

    @pytest.mark.parametrize("name", ["rng", "random_state"])
    @pytest.mark.parametrize("seed", [-1, 1.5, "seed"])
    def test_bad_seeds_get_scipys_error(self, seed, name):
        with pytest.raises((TypeError, ValueError)) as theirs:
            scipy_svds(A, **{name: seed})
        with pytest.raises(theirs.type):
            svds(A, **{name: seed})


class TestOptions:
    def test_reach_partial_svd(self):
        options = {"rtol": 1e-4, "check": False, "basis_size": 12}
        assert_same_bits(
            lanczos(rng=0, options=options),
            partial_svd(A, 2, solver="lanczos", rng=0, **options),
        )

    def test_must_be_a_mapping(self):
        with pytest.raises(TypeError, match="`options` must be"):
            svds(A, options=["check"])

    def test_unknown_keys_warn_at_the_callers_line(self):
        with pytest.warns(UserWarning, match="colour") as caught:
            answer = lanczos(rng=0, options={"colour": "red"})
        assert [warning.filename for warning in caught] == [__file__]
        assert_same_bits(answer, lanczos(rng=0))

    @pytest.mark.parametrize(
        ("key", "keywords"),
        [
            ("k", {}),
            ("which", {}),
            ("solver", {}),
            ("rng", {}),
            ("maxiter", {}),
            ("inner_tol", {"inner_tol": 1e-3}),
            ("rtol", {"tol": 1e-3}),
            ("start", {"v0": np.ones(SHORT)}),
            ("max_products", {"maxiter": 10}),
            ("basis_size", {"ncv": 10}),
        ],
    )
    def test_repeating_an_argument_is_refused(self, key, keywords):
        with pytest.raises(TypeError, match=key):
            svds(A, options={key: 1}, **keywords)


class TestSigns:
    @pytest.mark.parametrize("solver", SOLVERS)
    @pytest.mark.parametrize("shape", [TALL, WIDE])
    @pytest.mark.parametrize("dtype", [float, complex])
    def test_leading_entry_is_real_and_positive(self, dtype, shape, solver):
        B = random_sparse(shape, dtype)
        u, _, vh = svds(B, 3, solver=solver, rng=0)
        left, _, right = np.linalg.svd(dense(B), full_matrices=False)
        for i, row in enumerate(right[2::-1]):
            leader = np.flatnonzero(abs(row) >= 0.999 * abs(row).max())[0]
            phase = row[leader] / abs(row[leader])
            assert vh[i, leader].imag == 0
            assert_allclose(vh[i], row / phase, atol=1e-10)
            assert_allclose(u[:, i], left[:, 2 - i] * phase, atol=1e-10)

    @pytest.mark.parametrize(("second", "leader"), [(-1, 0), (-1.0005, 0), (-1.002, 1)])
    def test_first_of_nearly_equal_entries_leads(self, second, leader):
        B = np.outer(gaussian(np.random.default_rng(0), 5), [1, second, 0.5])
        assert svds(B, 1, rng=0)[2][0, leader] > 0


@pytest.mark.parametrize(
    ("given", "error", "message"),
    [
        ([[1.0, 2.0], [3.0, 4.0]], TypeError, "type not understood"),
        (np.ones((0, 3)), ValueError, "must not be empty"),
        (np.ones((2, 3, 3)), ValueError, "2-D"),
        (np.full((3, 3), "a"), ValueError, "numeric"),
        (np.ones(5), ValueError, "`k` must be"),
    ],
    ids=["list", "empty", "stack", "text", "vector"],
)
def test_input_that_is_no_matrix_is_refused(given, error, message):
    with pytest.raises(error, match=message):
        svds(given, 1)


def test_batched_operator_is_refused():
    batch = LinearOperator((3, 3), np.copy, np.copy, dtype=float)
    # Only the newer versions of SciPy would accept this shape in the constructor.
    batch.shape = (2, 3, 3)
    with pytest.raises(ValueError, match="batched"):
        svds(batch, 1)
