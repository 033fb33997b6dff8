"""Each kind of spectrum that is hard at real size, small, and by its intended path."""

import numpy as np
import pytest
from checks import (
    assert_known,
    assert_nearest,
    assert_orthonormal,
    difference_matrix,
    random_sparse,
    singular_values,
)
from known_spectra import laplacian, mixed, with_bulk, with_gap
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from jdsvds import (
    NoConvergence,
    count_singular_values,
    interval_svd,
    null_space,
    partial_svd,
)
from jdsvds._engine.policy import costs

pytestmark = pytest.mark.usefixtures("no_dense")

N = 600
TINY = 1e-9 * np.arange(1, 31)


def solved(A, values, k, which, given=None, **options):
    result = partial_svd(A if given is None else given, k, which, rng=0, **options)
    assert_known(A, result, values, k, which)
    return result


def components(count, nodes):
    """Return the tall incidence matrix of some weighted paths, and its values."""
    rng, path = np.random.default_rng(0), difference_matrix(nodes - 1)[0].T.toarray()
    edges = np.vstack([path, np.zeros((2, nodes))])
    blocks = [
        sparse.csr_array(rng.uniform(1, 2, (nodes + 1, 1)) * edges)
        for _ in range(count)
    ]
    values = np.concatenate([singular_values(block) for block in blocks])
    return sparse.block_diag(blocks, format="csr"), np.sort(values)


@pytest.mark.parametrize(
    ("special", "shape", "k", "which"),
    [
        pytest.param([1e-8, *[1e-9] * 20], "square", 1, 1e-8, id="beside ties"),
        pytest.param([1e-11, *[1e-9] * 12], "square", 1, "SM", id="below ties"),
        pytest.param(TINY, "wide", 6, "SM", id="many tiny"),
        pytest.param(TINY, "tall", 6, 1.52e-8, id="among tiny"),
        pytest.param(np.geomspace(1e-14, 1e-2, 13), "square", 6, "SM", id="graded"),
        pytest.param([0, 0, 0, 1e-9, 1e-8], "square", 5, "SM", id="zeros and tiny"),
    ],
)
class TestValuesThatSquaringHides:
    def test_from_products(self, special, shape, k, which, trace):
        values = with_bulk(N, special)
        A = mixed(values, shape, is_far=True)
        assert solved(A, values, k, which, aslinearoperator(A)).solver == "lanczos"
        assert trace.filters

    def test_from_factors(self, special, shape, k, which):
        values = with_bulk(N, special)
        A = mixed(values, shape)
        assert solved(A, values, k, which, factorize=True).solves > 0


@pytest.mark.parametrize("shape", ["square", "tall"])
class TestTinyValuesNearestAModerateTarget:
    @pytest.mark.parametrize(
        "special",
        [[0] * 30, [0, 0, 0, 0, 0, 3e-11, 1e-9], np.geomspace(1e-14, 1e-7, 12)],
        ids=["zeros", "zeros and tiny", "graded"],
    )
    def test_they_come_as_a_block(self, special, shape):
        values = np.r_[special, np.linspace(1e-3, 1, 3 * N)]
        result = solved(mixed(values, shape), values, 3, 1e-4, solver="shift-invert")
        assert result.products < 2000

    def test_a_huge_null_space_does_not(self, shape):
        values = np.r_[np.zeros(3 * N), 0.5, 1]
        result = solved(mixed(values, shape), values, 3, 0.2, solver="shift-invert")
        assert result.solves < N


def test_left_vectors_of_zeros_beside_tiny_values_are_not_left_to_minres(spy):
    values = with_bulk(N, [0] * 40, 1e-10, 1e-9)
    A = mixed(values, "tall")
    result = solved(A, values, 6, "SM", aslinearoperator(A))
    assert result.inner_iterations < N


class TestIllConditioned:
    @pytest.mark.parametrize(
        ("smallest", "shape", "is_complex", "which", "solver"),
        [
            (1e-10, "square", True, "SM", "auto"),
            (1e-12, "square", False, "SM", "auto"),
            (1e-12, "square", False, 1e-9, "auto"),
            (1e-12, "tall", False, 1e-8, "auto"),
            (1e-8, "square", False, "SM", "rhjdsvd"),
        ],
    )
    def test_graded_all_the_way(self, smallest, shape, is_complex, which, solver):
        values = np.geomspace(smallest, 1, N)
        A = mixed(values, shape, is_complex=is_complex)
        result = solved(A, values, 6, which, solver=solver)
        assert 0 < result.solves < 1000
        assert result.products < 5000

    @pytest.mark.parametrize("which", [1e-7, 5e-7], ids=["below", "in the noise"])
    def test_a_crowd_that_the_first_factors_blur_gets_sharper_ones_early(self, which):
        values = np.r_[np.geomspace(5e-8, 1e-6, 9 * N), np.linspace(0.1, 1, N)]
        result = solved(mixed(values, "tall"), values, 3, which, solver="shift-invert")
        assert 0 < result.solves < 150

    @pytest.mark.parametrize("sides", [(2000,), (40, 40)], ids=["beam", "plate"])
    def test_a_squared_laplacian(self, sides):
        L, values = laplacian(*sides)
        assert solved(L @ L, values**2, 6, "SM").solver == "shift-invert"


class TestHopelessRuns:
    @pytest.fixture(autouse=True)
    def short_trial(self, monkeypatch, set_limits):
        monkeypatch.setattr(costs, "TRIAL_STEPS", 300)
        set_limits(basis=1 << 24)

    def test_a_graded_operator_is_refused_after_the_trial(self):
        A = aslinearoperator(mixed(np.geomspace(1e-10, 1, 5 * N)))
        with pytest.raises(NoConvergence, match="pass the matrix itself") as caught:
            partial_svd(A, 2, 1e-6, rng=0)
        # That is before the 2 N steps that a smaller matrix is given.
        assert caught.value.result.products < 4 * min(A.shape)

    def test_a_budget_is_used_up_first(self):
        A = aslinearoperator(mixed(np.geomspace(1e-10, 1, N)))
        with pytest.raises(NoConvergence, match="budget"):
            partial_svd(A, 2, 1e-6, basis_size=50, max_products=30 * N, rng=0)

    def test_copies_do_not_count_as_a_crowd(self):
        values = np.r_[np.zeros(4 * N), np.linspace(0.01, 1, N)]
        A = mixed(values)
        assert solved(A, values, 2, "SM", aslinearoperator(A)).products > 2 * 450


class TestCopies:
    @pytest.mark.parametrize(("value", "which"), [(1.1, "LM"), (0.5, 0.501)])
    @pytest.mark.parametrize("kind", [sparse.csr_array, aslinearoperator])
    def test_they_come_in_blocks(self, value, which, kind, trace):
        values = with_gap(N, 0.45, 0.55, [value] * 60)
        A = mixed(values)
        solved(A, values, 40, which, kind(A))
        assert 1 <= len(trace.filters) <= 3

    def test_many_components(self):
        result = solved(*components(50, 20), 54, "SM")
        # A run for each zero would take at least fifteen solves.
        assert 0 < result.solves < 10 * 54


class TestGrids:
    def test_a_laplacian(self):
        assert solved(*laplacian(50, 50), 6, "SM").solver == "shift-invert"

    @pytest.mark.parametrize("k", [6, 2], ids=["a whole pair", "half a pair"])
    def test_one_zero_needs_no_pivoted_factors(self, k, trace):
        (D, s), identity = difference_matrix(49), sparse.eye_array(50)
        A = sparse.vstack([sparse.kron(D.T, identity), sparse.kron(identity, D.T)])
        values = np.hypot.outer(np.r_[0, s], np.r_[0, s]).ravel()
        solved(A.tocsr(), values, k, "SM", solver="shift-invert")
        assert set(trace.forms) == {"gram"}


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("diagonal", [0, 3], ids=["hollow", "strong diagonal"])
class TestHermitian:
    """It is factorised on either side of zero, and never squared."""

    @pytest.fixture
    def A(self, dtype, diagonal):
        upper = sparse.triu(random_sparse((300, 300), dtype, per_row=3), 1)
        signs = sparse.diags_array(diagonal * (-1.0) ** np.arange(300))
        return sparse.csr_array(upper + upper.conj().T + signs)

    @pytest.mark.parametrize("solver", ["shift-invert", "rhjdsvd"])
    def test_a_target(self, A, solver, trace):
        values = singular_values(A)
        result = solved(A, values, 6, values[230], solver=solver, factorize=True)
        assert result.completeness == "counted"
        assert set(trace.forms) == {"split"}

    @pytest.mark.parametrize("low", [1e-5, 0.7])
    def test_a_count(self, A, low):
        expected = ((low < singular_values(A)) & (singular_values(A) < 2.5)).sum()
        assert count_singular_values(A, low, 2.5, factorize=True, rng=0) == expected

    def test_a_target_on_the_diagonal_is_squared(self, A, diagonal, trace):
        solved(A, singular_values(A), 2, diagonal + 1e-4, solver="shift-invert")
        assert trace.forms[0] == "gram"

    def test_one_entry_out_of_place_is_noticed(self, A, trace):
        A.data[1] *= 1 + 1e-9
        values = singular_values(A)
        solved(A, values, 6, values[230], solver="shift-invert")
        assert set(trace.forms) == {"gram"}


class TestMovingShift:
    """The wanted values are crowded, and far from the target."""

    @pytest.mark.parametrize(
        ("values", "shape", "is_complex", "which"),
        [
            pytest.param(with_gap(3000, 0.3, 0.7), "wide", False, 0.52, id="gap"),
            pytest.param(
                with_gap(3000, 0.3, 0.7), "square", True, 0.5, id="both sides"
            ),
            pytest.param(with_bulk(3000) + 1, "tall", False, "SM", id="far from zero"),
        ],
    )
    def test_it_moves_to_the_values(self, values, shape, is_complex, which, trace):
        A = mixed(values, shape, is_complex=is_complex)
        result = solved(A, values, 6, which, solver="shift-invert")
        assert trace.has_moved_the_shift
        assert result.solves < 600

    def test_it_moves_to_a_tight_cluster(self, trace):
        cluster = 1.1 + 1e-8 * np.random.default_rng(0).random(80)
        values = with_bulk(3000, cluster)
        solved(mixed(values), values, 6, 1.13, solver="shift-invert")
        assert trace.has_moved_the_shift

    def test_jacobi_davidson_gives_way_to_it(self):
        values = with_bulk(3000) + 0.2
        result = solved(
            mixed(values), values, 6, "SM", solver="rhjdsvd", factorize=True
        )
        assert result.solves < 600

    def test_a_lone_value_on_the_far_side_is_not_lost(self, trace):
        values = with_gap(3000, 0.3, 0.7, 0.34001)
        solved(mixed(values), values, 6, 0.52, solver="shift-invert")
        assert trace.has_moved_the_shift

    def test_below_a_hub(self, trace, set_costs):
        # At this size products are so cheap that Lanczos would finish first.
        set_costs(sparse_entry=1e-8)
        size = 3000
        rim = sparse.diags_array(
            [-1.0, -1, 3, -1, -1],
            offsets=[1 - size, -1, 0, 1, size - 1],
            shape=(size, size),
        )
        spokes = -np.ones((1, size))
        A = sparse.block_array([[rim, spokes.T], [spokes, [[size]]]], format="csr")
        values = np.r_[
            0, size + 1, 1 + 4 * np.sin(np.pi * np.arange(1, size) / size) ** 2
        ]
        assert solved(A, values, 6, "LM").solves > 0
        assert trace.has_moved_the_shift


class TestNextToZeros:
    def test_an_interval_does_not_compute_them(self):
        A, values = components(150, 12)
        result = interval_svd(A, 1e-9, values[152] + 1e-9, factorize=True, rng=0)
        assert_allclose(result.s, values[150:153])
        # Measuring the zeros alone would take two products each.
        assert result.products < 2 * 150

    def test_a_count_of_them(self):
        assert count_singular_values(components(150, 12)[0], 0, 1e-8, rng=0) == 150

    def test_a_matrix_that_is_mostly_null(self):
        used = mixed(with_bulk(150), is_far=True, is_complex=True)
        A = sparse.block_diag([used, sparse.csr_array((450, 450))], format="csr")
        basis = null_space(A, rng=0)
        assert basis.shape == (600, 450)
        assert_orthonormal(basis[150:])


@pytest.mark.parametrize("seed", range(5))
def test_deflated_values_do_not_pollute_those_that_they_dwarf(seed):
    A = random_sparse((2400, 600)) @ sparse.diags_array(np.exp(-np.arange(600) / 8))
    result = partial_svd(A.tocsr(), 160, solver="lanczos", rng=seed)
    assert_nearest(A, result, 160)
    # Polluted triplets are right too, but only after long corrections.
    assert result.solver == "lanczos"
    assert result.products < 1000
