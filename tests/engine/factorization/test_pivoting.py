"""An LU that swaps rows: singular patterns, shuffled equations, and its budget."""

import os
import subprocess
import sys

import numpy as np
import pytest
from checks import assert_known, assert_orthonormal
from harness import factorizer_for, operator_of
from known_spectra import laplacian, mixed, with_bulk
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse import csgraph

from jdsvds import matrix_rank, null_space, partial_svd
from jdsvds._engine.factorization import factorizer, forms, matching, superlu
from jdsvds._engine.factorization.ldl import Ldl

pytestmark = pytest.mark.usefixtures("as_if_large")


@pytest.fixture
def handed(monkeypatch):
    """List each matrix that is factorised, and the entries of its factors."""
    calls = []

    def watched(factorize):
        def wrapper(matrix, **options):
            assert csgraph.structural_rank(matrix) == matrix.shape[0]
            calls.append((matrix, (lu := factorize(matrix, **options)).nnz))
            return lu

        return wrapper

    def in_core(self, matrix, layout, resources, factorize=Ldl.__init__):
        calls.append((matrix, layout.memory(8) / 24))
        factorize(self, matrix, layout, resources)

    monkeypatch.setattr(Ldl, "__init__", in_core)
    for name in ("splu", "spilu"):
        monkeypatch.setattr(superlu, name, watched(getattr(superlu, name)))
    return calls


def run_apart(script):
    # This makes glibc spoil fresh and freed memory, so that a stray read soon crashes.
    environment = os.environ | {"MALLOC_PERTURB_": "165"}
    arguments = [sys.executable, "-c", script]
    done = subprocess.run(arguments, capture_output=True, env=environment, timeout=300)
    assert done.returncode == 0, done.stderr.decode()


def scattered_band(n, seed):
    rng = np.random.default_rng(seed)
    rows = rng.integers(n, size=3 * n)
    places = rows, (rows + rng.integers(-30, 30, 3 * n)) % n
    return sparse.csr_array((rng.standard_normal(3 * n), places), shape=(n, n))


@pytest.mark.parametrize("solver", ["auto", "shift-invert", "rhjdsvd"])
@pytest.mark.parametrize("seed", range(2))
def test_superlu_never_gets_a_structurally_singular_matrix(seed, solver, handed):
    A = scattered_band(6100, seed)
    result = partial_svd(A, 3, "SM", solver=solver, max_products=20_000, rng=0)
    assert handed
    assert result.solves
    assert_known(A, result, np.r_[0, 0, 0, result.norm], 3, "SM")


@pytest.mark.parametrize(
    "words", ["Factor is exactly singular", "failed to factorize matrix"]
)
def test_a_zero_pivot_is_not_taken_for_a_lack_of_memory(words, monkeypatch):
    failures, factorize = [RuntimeError(words)], superlu.spilu

    def fail_once(*arguments, **options):
        if failures:
            raise failures.pop()
        return factorize(*arguments, **options)

    monkeypatch.setattr(superlu, "spilu", fail_once)
    monkeypatch.setattr(forms, "SQUARING_RISK", 1e9)
    A, values = laplacian(3000)
    A = A @ sparse.diags_array((-1.0) ** np.arange(3000))
    result = partial_svd(A, 3, "SM", max_products=3000, rng=0)
    assert not failures
    assert result.solver == "shift-invert"
    assert_known(A, result, values, 3, "SM")


def test_rows_that_cancel_exactly_do_not_crash_superlu():
    run_apart("""
import numpy as np
from scipy import sparse
from jdsvds import partial_svd
from jdsvds._engine.factorization import forms

forms.SQUARING_RISK = 1e9
for seed in range(60):
    rng, n = np.random.default_rng(seed), 900
    rows = rng.integers(n, size=2 * n)
    places = rows, (rows + rng.integers(-9, 9, 2 * n)) % n
    A = sparse.csr_array((np.ones(2 * n), places), (n, n)) + sparse.eye_array(n)
    are_equal = rng.random(n // 2) < 0.3
    pairs = sparse.block_diag([np.ones((2, 2)) if x else np.eye(2) for x in are_equal])
    B = pairs @ A if seed % 2 else A @ pairs
    assert partial_svd(B, 1, "SM", solver="shift-invert", rng=0).s < 1e-12
""")


@pytest.mark.parametrize("seed", range(20))
def test_the_diagonal_is_filled_as_far_as_it_can_be(seed):
    A = sparse.random_array((200, 200), density=0.003 * (1 + seed), rng=seed).tocsr()
    rank, order = csgraph.structural_rank(A), matching.row_order(A)
    assert sorted(order) == [*range(200)]
    assert np.count_nonzero(A[order].diagonal()) == rank
    assert matching.is_structurally_singular(A) == (rank < 200)


@pytest.mark.parametrize("shuffled", ["rows", "columns", "both"])
@pytest.mark.parametrize("kind", ["line", "grid", "mixed", "singular"])
def test_the_order_of_rows_and_columns_hides_no_cheap_lu(kind, shuffled, handed):
    if kind in ("line", "grid"):
        A, values = laplacian(8000) if kind == "line" else laplacian(100, 81)
    else:
        values = with_bulk(8000, [1e-6 * (kind == "mixed"), 2e-5, 3e-4])
        A = mixed(values, is_complex=True)
    rng, A = np.random.default_rng(0), sparse.csr_array(A)
    A = A if shuffled == "columns" else A[rng.permutation(A.shape[0])]
    A = A if shuffled == "rows" else A[:, rng.permutation(A.shape[0])]
    result = partial_svd(A, 3, "SM", solver="shift-invert", rng=0)
    assert_known(A, result, values, 3, "SM")
    assert max(entries for _, entries in handed) < 150 * A.shape[0]
    assert partial_svd(A, 3, "SM", max_products=10_000, rng=0).solves


def design(n, first_year):
    """Return a two-way layout with its interaction and a year, and its rank."""
    rng = np.random.default_rng(1)
    a, b = rng.integers(40, size=n), np.minimum(rng.geometric(0.4, n), 20) - 1
    dummies = [
        sparse.csr_array((np.ones(n), (np.arange(n), codes)), shape=(n, levels))
        for codes, levels in ((a, 40), (b, 20), (20 * a + b, 800))
    ]
    year = rng.integers(20, size=n).astype(float)
    X = sparse.hstack([np.c_[np.ones(n), first_year + year, year], *dummies], "csr")
    return X, len(np.unique(20 * a + b)) + 1


@pytest.mark.parametrize("first_year", [2e4, 1e6])
def test_a_long_column_does_not_hide_the_rank(first_year, handed):
    X, rank = design(10_000, first_year)
    assert matrix_rank(X, max_products=2000, rng=0) == rank
    basis = null_space(X, max_products=20_000, rng=0)
    assert basis.shape[1] == X.shape[1] - rank
    assert_orthonormal(basis)
    assert_allclose(X @ basis, 0, atol=1e-13 * 100 * first_year)
    assert {matrix.shape for matrix, _ in handed} == {(X.shape[1],) * 2}


@pytest.mark.parametrize("shrinks", [True, False])
def test_dense_rows_cannot_take_factors_past_the_budget(
    shrinks, set_limits, handed, monkeypatch
):
    X, budget = design(10_000, 2000)[0], 6e7
    set_limits(factor=budget)
    if not shrinks:
        monkeypatch.setattr(factorizer, "shrunk", lambda _: None)
    solver = factorizer_for(operator_of(X, 2e5)).beside(4e-6, 0)
    sizes = [24 * entries for _, entries in handed]
    assert solver is not None or not shrinks
    # Left to itself, SuperLU would take over twice the budget.
    assert max(sizes) <= (budget / 6 if shrinks else budget)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_an_lu_that_auto_chose_gives_way_under_a_cap():
    run_apart("""
import os, resource
import jdsvds
from scipy import sparse
from threadpoolctl import threadpool_limits

def grid(n):
    line = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n))
    return sparse.csr_array(sparse.kronsum(line, line))

jdsvds.svds(grid(40), 3, which="SM", rng=0)
A = grid(250)
# Or BLAS would restart its threads in each child, out of that child's room.
threadpool_limits(1)
for room in (150, 180):
    if not os.fork():
        used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + (room << 20),) * 2)
        try:
            jdsvds.partial_svd(A, 6, "SM", rng=0, max_products=1500, workers=1)
        except jdsvds.NoConvergence:
            pass
        os._exit(0)
    assert not os.wait()[1], room
""")


def test_small_values_need_no_pivoted_lu(handed):
    # Their squares are below the Gram matrix's least shift, but above its rounding.
    line, values = laplacian(40)
    graded = with_bulk(60, [1e-4, 2e-4, 3e-4])
    A = sparse.kron(mixed(graded, "tall", is_far=True), line, "csr")
    result = partial_svd(A, 4, "SM", solver="shift-invert", rng=0)
    assert_known(A, result, np.outer(graded, values).ravel(), 4, "SM")
    assert {matrix.shape[0] for matrix, _ in handed} == {A.shape[1]}
