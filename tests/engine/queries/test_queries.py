"""Intervals, counts, null spaces, condition numbers and densities, against LAPACK."""

import numpy as np
import pytest
import scipy.linalg
from checks import (
    SOLVERS,
    SQUARE,
    TALL,
    WIDE,
    assert_orthonormal,
    assert_triplets,
    dense,
    difference_matrix,
    random_sparse,
    residuals,
    singular_values,
    with_values,
)
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from jdsvds import (
    NoConvergence,
    condition_number,
    count_singular_values,
    interval_svd,
    null_space,
    singular_value_density,
)

A = random_sparse()
each_route = pytest.mark.parametrize(
    ("kind", "solver"),
    [pytest.param(sparse.csr_array, s, id=f"matrix-{s}") for s in SOLVERS]
    + [
        pytest.param(aslinearoperator, s, id=f"operator-{s}")
        for s in ("auto", "lanczos", "rhjdsvd")
    ],
)
real_tall_and_complex_wide = pytest.mark.parametrize(
    ("shape", "dtype"), [(TALL, float), (WIDE, complex)]
)
each_shape_and_field = pytest.mark.parametrize(
    ("shape", "dtype"),
    [(TALL, float), (TALL, complex), (WIDE, float), (WIDE, complex), (SQUARE, float)],
)


def assert_interval(B, given, low, high, expected, **options):
    result = interval_svd(given, low, high, rng=0, **options)
    assert_triplets(B, result, expected)
    assert result.completeness in ("counted", "probable")
    count = count_singular_values(given, low, high, rng=0, **options)
    assert (type(count), count) == (int, len(expected))


class TestIntervals:
    @each_route
    @real_tall_and_complex_wide
    def test_band(self, shape, dtype, kind, solver):
        B = random_sparse(shape, dtype)
        s = singular_values(B)
        low, high = s[29:31].mean(), s[33:35].mean()
        assert_interval(B, kind(B), low, high, s[30:34], solver=solver)

    @each_route
    @pytest.mark.parametrize(
        ("low", "high", "expected"),
        [
            pytest.param(10, 12, [10, 10, 10, 11, 12, 12], id="values-on-the-ends"),
            pytest.param(10, 10, [10, 10, 10], id="point"),
            pytest.param(10 + 1e-8, 12 - 1e-8, [11], id="values-just-outside"),
            pytest.param(0, 1, [0, 0, 1], id="zeros"),
            pytest.param(24, np.inf, [24, 25], id="unbounded"),
            pytest.param(10.2, 10.8, [], id="gap"),
            pytest.param(26, np.inf, [], id="above-the-norm"),
        ],
    )
    def test_ends(self, low, high, expected, kind, solver):
        B = with_values(np.r_[0, 0:26, 10, 10, 12], (40, 30))
        assert_interval(B, kind(B), low, high, expected, solver=solver)

    @pytest.mark.parametrize("solver", ["lanczos", "shift-invert", "dense"])
    @each_shape_and_field
    def test_everything(self, shape, dtype, solver):
        B = random_sparse(shape, dtype)
        assert_interval(B, B, 0, np.inf, singular_values(B), solver=solver)

    @pytest.mark.parametrize("solver", ["lanczos", "shift-invert", "dense"])
    @pytest.mark.parametrize(("dtype", "scale"), [("float32", 1), ("float64", 1e-150)])
    def test_precision_and_scale(self, dtype, scale, solver):
        B = (scale * A).astype(dtype)
        s = singular_values(B)
        expected = s[(2 * scale <= s) & (s <= 3 * scale)]
        assert_interval(B, B, 2 * scale, 3 * scale, expected, solver=solver)

    @pytest.mark.parametrize(
        ("kind", "solver"),
        [
            (sparse.csr_array, "auto"),
            (sparse.csr_array, "shift-invert"),
            (aslinearoperator, "lanczos"),
        ],
    )
    def test_hundreds_of_triplets_are_orthogonal(self, kind, solver):
        B, s = difference_matrix(700)
        result = interval_svd(kind(B), s[200], s[499], solver=solver, rng=0)
        assert_allclose(result.s, s[200:500], rtol=0, atol=2e-13)
        assert residuals(B, result).max() <= 2e-13
        assert_orthonormal(result.u)
        assert_orthonormal(result.vh.T)

    def test_count_by_inertia_computes_no_triplets(self):
        B, s = difference_matrix(20_000)
        count = count_singular_values(B, s[3000], s[14_999], max_products=2000, rng=0)
        assert count == 12_000

    def test_spent_budget_gives_no_partial_answer(self):
        for query in interval_svd, count_singular_values:
            with pytest.raises(NoConvergence):
                query(aslinearoperator(A), 2, 4, max_products=40, rng=0)

    def test_progress_of_an_unknown_total(self, capsys):
        result = interval_svd(A, 2, 3, solver="lanczos", progress=True, rng=0)
        assert f" {len(result.s)} found" in capsys.readouterr().err

    @pytest.mark.parametrize("query", [interval_svd, count_singular_values])
    @pytest.mark.parametrize(
        ("low", "high"), [(3, 2), (-1, 2), (np.nan, 2), (1, np.nan), (1j, 2), ("1", 2)]
    )
    def test_bad_ends_are_refused(self, low, high, query):
        with pytest.raises(ValueError, match="`low` and `high`"):
            query(A, low, high)


def assert_same_space(basis, expected, tol=1e-11):
    assert (basis.shape, basis.dtype) == (expected.shape, expected.dtype)
    assert_orthonormal(basis, tol)
    assert_allclose(basis @ basis.conj().T, expected @ expected.conj().T, atol=tol)


class TestNullSpace:
    @each_route
    @real_tall_and_complex_wide
    @pytest.mark.parametrize("side", ["right", "left"])
    def test_deficient_rank(self, side, shape, dtype, kind, solver):
        B = with_values(np.linspace(1, 2, 27), np.floor_divide(shape, 2), dtype)
        expected = scipy.linalg.null_space(B if side == "right" else B.conj().T)
        assert_same_space(
            null_space(kind(B), side=side, solver=solver, rng=0), expected
        )

    @pytest.mark.parametrize("solver", ["lanczos", "shift-invert", "dense"])
    @each_shape_and_field
    def test_full_rank_leaves_only_what_the_shape_demands(self, shape, dtype, solver):
        B = random_sparse(shape, dtype)
        basis = null_space(B, solver=solver, rng=0)
        assert_same_space(basis, scipy.linalg.null_space(dense(B)))

    @each_route
    @pytest.mark.parametrize(("rcond", "nullity"), [(None, 1), (1e-6, 2), (1e-2, 3)])
    def test_rcond_is_relative_to_the_norm(self, rcond, nullity, kind, solver):
        B = 1e4 * with_values(np.r_[0, 1e-9, 1e-4, np.linspace(0.5, 1, 57)], TALL)
        basis = null_space(kind(B), rcond, solver=solver, rng=0)
        assert basis.shape == (60, nullity)
        assert_same_space(basis, scipy.linalg.null_space(B, rcond), tol=1e-5)

    @each_route
    def test_zero_matrix(self, kind, solver):
        basis = null_space(kind(np.zeros((5, 7))), solver=solver, rng=0)
        assert_same_space(basis, np.eye(7))

    @pytest.mark.parametrize("solver", ["lanczos", "shift-invert", "dense"])
    def test_single_precision(self, solver):
        B = with_values(np.linspace(1, 2, 57), TALL, np.float32)
        basis = null_space(B, solver=solver, rng=0)
        assert_same_space(basis, scipy.linalg.null_space(B), tol=1e-5)

    def test_components_of_a_large_graph(self):
        path = difference_matrix(1999)[0].T
        basis = null_space(sparse.block_diag([path] * 3, format="csr"), rng=0)
        indicators = np.repeat(np.eye(3), 2000, axis=0) / np.sqrt(2000)
        assert basis.shape == indicators.shape
        assert_orthonormal(indicators.T @ basis)

    @pytest.mark.parametrize("keywords", [{"side": "top"}, {"rcond": -1}])
    def test_bad_argument_is_named(self, keywords):
        with pytest.raises(ValueError, match=next(iter(keywords))):
            null_space(A, **keywords)


class TestConditionNumber:
    @each_route
    @real_tall_and_complex_wide
    @pytest.mark.parametrize(
        ("smallest", "expected"), [(0.5, 4), (1e-8, 2e8), (0, np.inf)]
    )
    def test_value(self, smallest, expected, shape, dtype, kind, solver):
        B = with_values(np.r_[smallest, np.linspace(1, 2, 59)], shape, dtype)
        value = condition_number(kind(B), solver=solver, rng=0)
        assert isinstance(value, float)
        assert value == pytest.approx(expected, rel=min(1e-13 * expected, 1e-4))

    def test_zero_matrix(self):
        assert condition_number(sparse.csr_array((5, 4)), rng=0) == np.inf

    def test_large_matrix(self):
        B, s = difference_matrix(3000)
        assert condition_number(B, rng=0) == pytest.approx(s[-1] / s[0], rel=1e-9)


class TestDensity:
    @pytest.mark.parametrize("kind", [sparse.csr_array, aslinearoperator])
    @pytest.mark.parametrize(
        ("shape", "dtype"), [((600, 400), float), ((400, 600), complex)]
    )
    def test_follows_the_histogram(self, shape, dtype, kind):
        B = 1e5 * random_sparse(shape, dtype)
        s = singular_values(B)
        counts, edges = singular_value_density(kind(B), rng=0)
        assert (counts.shape, edges.shape) == ((50,), (51,))
        assert counts.min() >= 0
        assert counts.sum() == pytest.approx(400)
        assert edges[-1] == pytest.approx(s[-1], rel=0.02)
        exact = np.histogram(s, edges)[0]
        assert abs(counts.cumsum() - exact.cumsum()).max() < 0.05 * 400

    def test_given_edges_show_a_gap(self):
        B = sparse.diags_array(np.r_[np.linspace(1, 2, 700), np.linspace(5, 6, 300)])
        counts, edges = singular_value_density(B, [0.5, 2.5, 4.5, 6.5], rng=0)
        assert_array_equal(edges, [0.5, 2.5, 4.5, 6.5])
        assert_allclose(counts, [700, 0, 300], rtol=0.1, atol=2)

    def test_zero_matrix(self):
        counts, _ = singular_value_density(np.zeros((9, 7)), 3, rng=0)
        assert_allclose(counts, [7, 0, 0])

    def test_seed_decides_the_bits(self):
        first, second = (singular_value_density(A, rng=0)[0] for _ in range(2))
        assert_array_equal(first, second)

    @pytest.mark.parametrize("bins", [0, 2.5, [1], [2, 1]])
    def test_bad_bins_are_refused(self, bins):
        with pytest.raises(ValueError, match="bins"):
            singular_value_density(A, bins)


@pytest.mark.parametrize(
    ("query", "arguments"),
    [
        (interval_svd, (2, 3)),
        (count_singular_values, (2, 3)),
        (null_space, (None,)),
        (condition_number, ()),
        (singular_value_density, (50,)),
    ],
)
def test_options_are_known_keywords_only(query, arguments):
    with pytest.raises(TypeError, match="positional"):
        query(A, *arguments, "auto")
    with pytest.raises(TypeError, match="colour"):
        query(A, *arguments, colour="red")


def test_an_interval_takes_no_private_keyword():
    with pytest.raises(TypeError, match="translated"):
        interval_svd(np.eye(3), 0, 1, translated=())


@pytest.mark.parametrize(("low", "high"), [(0, np.inf), (20.5, np.inf), (0, 30.5)])
def test_slices_reach_both_ends_of_an_open_interval(low, high, set_limits, trace):
    set_limits(slice_count=6)
    values = np.arange(1.0, 51)
    result = interval_svd(np.diag(values), low, high, solver="shift-invert", rng=0)
    assert len(trace.problems) > 2
    assert_allclose(result.s, values[(low <= values) & (values <= high)])
