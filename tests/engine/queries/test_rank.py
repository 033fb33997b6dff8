"""`truncated_svd`, `matrix_rank` and `nonzero=True`, against LAPACK."""

import threading

import numpy as np
import pytest
from checks import (
    SOLVERS,
    assert_triplets,
    dense,
    random_sparse,
    singular_values,
    with_values,
)
from known_spectra import laplacian, mixed
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import aslinearoperator
from sklearn.decomposition import PCA

from jdsvds import centered, matrix_rank, null_space, partial_svd, truncated_svd
from jdsvds._engine.attempts import Status
from jdsvds._engine.policy import lapack
from jdsvds._engine.policy.methods import Solver
from jdsvds._engine.queries import truncation
from jdsvds.sklearn import PartialSVD

TALL, WIDE = (60, 40), (40, 60)
FORMS = [np.asarray, sparse.csr_array, aslinearoperator, centered]
DECAYING = 0.8 ** np.arange(40)[::-1]


def incidence(nodes, edges, seed=0):
    ends = np.random.default_rng(seed).integers(nodes, size=2 * edges)
    places = np.arange(2 * edges) // 2, ends
    return sparse.csr_array((np.tile([1.0, -1.0], edges), places), (edges, nodes))


def given_as(form, A):
    return form(A), dense(A) - dense(A).mean(axis=0) * (form is centered)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("values", "request_", "count"),
    [
        (DECAYING, {"cutoff": 0.3}, 6),
        (DECAYING, {"energy": 0.9}, 6),
        (DECAYING, {"energy": 0.9, "cutoff": 0.6}, 3),
        (DECAYING, {"energy": 0.9, "max_rank": 2}, 2),
        (DECAYING, {"cutoff": 1}, 1),
        (DECAYING, {"max_rank": 4}, 4),
        ([1e-9, 1, 2, 3], {"energy": 1}, 4),
        ([1, 2, 3], {"cutoff": 1e-10}, 3),
        ([0.1] * 30 + [1, 1, 1, 2], {"cutoff": 0.5}, 4),
        ([1] * 40, {"energy": 0.25}, 10),
        ([1] * 12 + [2], {"energy": 0.5}, 5),
    ],
)
def test_truncation_by_every_solver(solver, values, request_, count):
    A = with_values(values, TALL)
    result = truncated_svd(A, solver=solver, rng=0, **request_)
    assert_triplets(A, result, values[-count:])


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("shape", [TALL, WIDE])
@pytest.mark.parametrize("dtype", [complex, np.float32])
@pytest.mark.parametrize("solver", ["auto", "lanczos"])
def test_every_kind_of_input(form, shape, dtype, solver):
    given, A = given_as(form, with_values(np.linspace(1, 3, 30), shape, dtype))
    values, options = singular_values(A), {"solver": solver, "rng": 0}
    count = 1 + np.searchsorted(np.cumsum(values[::-1] ** 2), 0.5 * values @ values)
    norm = np.linalg.norm(A) if form is aslinearoperator else None
    result = truncated_svd(given, energy=0.5, frobenius_norm=norm, **options)
    assert_triplets(A, result, values[-count:])
    assert matrix_rank(given, **options) == 30
    assert_triplets(
        A, partial_svd(given, 2, "SM", nonzero=True, **options), values[10:12]
    )


@pytest.mark.parametrize("form", FORMS)
def test_the_zero_matrix(form):
    A = form(np.zeros(WIDE))
    for result in (
        truncated_svd(A, cutoff=0.1),
        truncated_svd(A, energy=0.5, frobenius_norm=0),
    ):
        assert (result.u.shape, result.vh.shape) == ((40, 0), (0, 60))
    assert matrix_rank(A) == 0
    with pytest.raises(ValueError, match="only 0 nonzero"):
        partial_svd(A, 1, "SM", nonzero=True)


def test_one_run_grows():
    A = random_sparse((3000, 1500)) @ sparse.diags_array(np.arange(1, 1501) ** -0.7)
    result = truncated_svd(A, energy=0.85, solver="lanczos", rng=0)
    told = partial_svd(A, len(result.s), solver="lanczos", rng=0)
    assert_allclose(result.s, told.s)
    assert result.products < 1.5 * told.products


@pytest.mark.parametrize("center", [False, True])
def test_a_share_of_the_variance(center):
    X = with_values(DECAYING, TALL) + 0.05
    model = PartialSVD(0.9, center=center).fit(sparse.csr_array(X))
    ratios = model.explained_variance_ratio_
    assert ratios[:-1].sum() < 0.9 <= ratios.sum()
    assert model.transform(X).shape == (60, model.n_components_)
    if center:
        theirs = PCA(0.9).fit(X)
        assert_allclose(model.components_, theirs.components_, atol=1e-10)
        assert_allclose(model.noise_variance_, theirs.noise_variance_)
    with pytest.raises(ValueError, match="LM"):
        PartialSVD(0.9, which="SM").fit(X)


@pytest.mark.parametrize("options", [{}, {"factorize": True}, {"solver": "lanczos"}])
@pytest.mark.parametrize(
    ("rcond", "rank"),
    [(None, 39), (1e-14, 39), (1e-10, 38), (1e-6, 37), (0.3, 35), (1, 0)],
)
def test_rank_agrees_with_the_null_space(options, rcond, rank):
    A = with_values([1e-12, 1e-8, 1e-4, 0.299, *np.linspace(0.301, 1, 35)], TALL)
    assert matrix_rank(A, rcond, rng=0, **options) == rank
    assert null_space(A, rcond, rng=0, **options).shape[1] == 40 - rank
    if rank:
        result = partial_svd(A, 2, "SM", nonzero=rcond or True, rng=0, **options)
        assert_triplets(A, result, singular_values(A)[-rank:][:2])


@pytest.mark.parametrize("solver", ["lanczos", "shift-invert"])
@pytest.mark.parametrize("is_laplacian", [False, True])
def test_a_graph_needs_no_null_vectors(solver, is_laplacian):
    B = incidence(200, 120)
    A, components = (B.T @ B if is_laplacian else B), connected_components(B.T @ B)[0]
    assert matrix_rank(A, solver=solver, rng=0) == 200 - components
    result = partial_svd(A, 3, "SM", nonzero=True, solver=solver, rng=0)
    values = singular_values(A)[components - 200 :]
    assert_triplets(A, result, values[:3])
    assert result.solves < components
    following = partial_svd(
        A, 2, "SM", nonzero=True, known=result, solver=solver, rng=0
    )
    assert_triplets(A, following, values[3:5])


@pytest.mark.parametrize("seed", range(4))
def test_the_lu_of_a_singular_matrix_misses_no_zero(seed):
    A = sparse.diags_array(np.r_[np.zeros(50), 1e-6, np.linspace(0.5, 1, 100)])
    assert null_space(A, solver="shift-invert", rng=seed).shape[1] == 50


@pytest.mark.parametrize("solver", ["lanczos", "shift-invert"])
@pytest.mark.parametrize("hidden", [1e-12, 1e-9, 1e-6])
def test_a_tiny_value_does_not_hide_among_the_zeros(solver, hidden):
    values = np.r_[np.zeros(5), hidden, np.linspace(0.5, 1, 40)]
    A = sparse.diags_array(values)
    assert matrix_rank(A, solver=solver, rng=0) == 41
    result = partial_svd(A, 2, "SM", nonzero=True, solver=solver, rng=0)
    assert_triplets(A, result, values[5:7])


@pytest.mark.parametrize("solver", SOLVERS)
def test_nonzero_by_every_solver(solver):
    values = [1, 1, 1, *np.linspace(2, 3, 33)]
    A = with_values(values, TALL)
    assert_triplets(
        A, partial_svd(A, 4, "SM", nonzero=True, solver=solver, rng=0), values[:4]
    )
    with pytest.raises(ValueError, match="only 36 nonzero"):
        partial_svd(A, 37, "SM", nonzero=True, solver=solver, rng=0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "needs `cutoff`"),
        ({"energy": 90}, "share"),
        ({"energy": 0}, "share"),
        ({"cutoff": -1}, "share"),
        ({"max_rank": 0.5}, "positive integer"),
        ({"energy": 0.5}, "Pass `frobenius_norm`"),
        ({"energy": 0.5, "frobenius_norm": 0.5}, "not that of A"),
        ({"energy": 0.5, "frobenius_norm": 9}, "not that of A"),
    ],
)
def test_bad_truncations(arguments, message):
    with pytest.raises(ValueError, match=message):
        truncated_svd(aslinearoperator(np.eye(3)), **arguments)


def test_other_mistakes():
    with pytest.raises(ValueError, match="SM"):
        partial_svd(np.eye(3), 1, nonzero=True)
    with pytest.raises(ValueError, match="nonzero"):
        partial_svd(np.eye(3), 1, "SM", nonzero=-1)
    with pytest.raises(ValueError, match="rcond"):
        matrix_rank(np.eye(3), -1)
    with pytest.raises(TypeError, match="known"):
        truncated_svd(np.eye(3), cutoff=0.5, known=None)


RANKS = np.arange(1.0, 2001)


@pytest.mark.parametrize(
    "values", [RANKS**-0.5, RANKS**-1.5, np.exp(-RANKS / 30), 1 - RANKS / 2001]
)
def test_the_plan_is_made_for_about_the_right_count(values, trace):
    cutoff = (values[59] + values[60]) / 2 / values[0]
    A = sparse.diags_array(values)
    assert len(truncated_svd(A, cutoff=cutoff, rng=0).s) == 60
    assert 20 < trace.problems[0].expected_count < 180


def test_a_count_far_beyond_the_guess(monkeypatch, no_dense):
    flat = np.r_[1.0, np.zeros(399)], 400.0
    monkeypatch.setattr(truncation, "likely_values", lambda *_: flat)
    values = np.exp(-np.arange(400) / 4)
    A = sparse.diags_array(values)
    result = truncated_svd(A, cutoff=1e-5, solver="lanczos", rng=0)
    assert_triplets(A, result, values[:47][::-1])


@pytest.mark.parametrize("request_", [{"cutoff": 1e-5}, {"energy": 1 - 1e-10}])
def test_a_fast_decay_is_cut_off_by_the_range_finder(request_, trace, set_costs):
    set_costs(eigh_cube=1e-8, svd_cube=1e-8, call=1e-4)
    values = np.exp(-np.arange(400) / 4)
    A = with_values(values, (500, 400))
    results = [truncated_svd(A, rng=seed, **request_) for seed in range(12)]
    for result in results:
        assert_triplets(A, result, values[:47][::-1])
    assert trace.solvers.count(Solver.RANGE_FINDER) == len(results)
    assert Status.NOTHING_NEW not in trace.setbacks
    # On about half the seeds the block is a little narrow, and Lanczos finishes.
    assert min(result.products for result in results) < 450


def test_the_gram_matrix_gives_more_vectors_than_were_guessed(monkeypatch, set_costs):
    set_costs(svd_cube=1.0)
    flat = np.r_[1.0, np.zeros(39)], 40.0
    monkeypatch.setattr(truncation, "likely_values", lambda *_: flat)
    A = with_values(DECAYING, TALL)
    result = truncated_svd(A, cutoff=0.3, solver="dense", rng=0)
    assert_triplets(A, result, DECAYING[-6:])


@pytest.mark.parametrize("factor", [1, -1])
def test_a_semidefinite_matrix_is_not_squared(factor):
    B = incidence(2000, 3300)
    nullity = connected_components(B.T @ B)[0]
    rank = matrix_rank(factor * B.T @ B, solver="lanczos", max_products=3000, rng=0)
    assert rank == 2000 - nullity


def test_an_indefinite_matrix_is_squared():
    values = np.r_[0, 0, 1e-4, -1e-4, np.linspace(1, 2, 600), -np.linspace(1, 3, 600)]
    A = aslinearoperator(sparse.diags_array(values))
    assert matrix_rank(A, solver="lanczos", rng=0) == len(values) - 2


@pytest.mark.parametrize("solver", ["lanczos", "shift-invert"])
@pytest.mark.parametrize("dtype", [float, complex, np.float32])
def test_each_block_gives_its_own_null_vectors(solver, dtype):
    parts = [
        with_values(np.arange(1.0, 7 - seed % 3), (8, 6), dtype, seed)
        for seed in range(150)
    ]
    A = sparse.block_diag([sparse.csr_array(part) for part in parts], format="csr")
    Z = null_space(A, solver=solver, rng=0)
    tol = 1e-5 if dtype is np.float32 else 1e-13
    assert Z.shape == (900, 150)
    assert abs(A @ Z).max() < 6 * tol
    assert_allclose(Z.conj().T @ Z, np.eye(150), atol=tol)
    assert (Z != 0).sum(axis=0).max() <= 6


@pytest.mark.parametrize("solver", ["lanczos", "shift-invert"])
def test_a_block_with_more_zeros_than_probes(solver):
    wide = with_values(np.linspace(1, 2, 10), (30, 25))
    A = sparse.block_diag([wide, sparse.eye_array(700)], format="csr")
    Z = null_space(A, solver=solver, rng=0)
    assert Z.shape == (725, 15)
    assert abs(A @ Z).max() < 1e-13


def test_probes_that_damp_values_below_the_cutoff_are_not_believed():
    A = sparse.diags_array(np.r_[0, 0, [0.05] * 3, np.linspace(1, 2, 700)])
    assert null_space(A, 0.1, solver="lanczos", rng=0).shape == (705, 5)


@pytest.mark.parametrize(
    ("owner", "name", "call"),
    [
        (np.linalg, "svd", lambda A: null_space(A, side="left", solver="dense")),
        (np.linalg, "svd", lambda A: matrix_rank(A * (A[0] > 0), solver="dense")),
        (lapack, "Reduction", lambda A: partial_svd(A, 2, solver="dense")),
    ],
)
def test_long_calls_of_lapack_leave_the_main_thread_to_ctrl_c(
    owner, name, call, monkeypatch, set_costs
):
    set_costs(svd_cube=1.0, eigh_cube=1e-3)
    threads, decompose = [], getattr(owner, name)

    def record(*arguments, **keywords):
        threads.append(threading.current_thread())
        return decompose(*arguments, **keywords)

    monkeypatch.setattr(owner, name, record)
    call(with_values(DECAYING, TALL))
    assert any(thread is not threading.main_thread() for thread in threads)


def test_a_lone_value_far_below_the_others_needs_no_null_vectors():
    values = np.r_[np.zeros(300), 2e-5, np.linspace(0.5, 1, 3000)]
    A = sparse.diags_array(values)
    result = partial_svd(A, 1, "SM", nonzero=True, solver="shift-invert", rng=0)
    assert_allclose(result.s, [2e-5])
    assert result.solves < 300


def test_the_zeros_of_a_low_rank_are_not_planned_for(trace):
    values = np.linspace(1, 2, 60)
    A = sparse.diags_array(np.r_[values, np.zeros(2940)])
    result = truncated_svd(A, energy=1, rng=0)
    assert_allclose(result.s, values)
    assert result.solver == "lanczos"
    assert trace.problems[0].expected_count < 300


@pytest.mark.usefixtures("as_if_large")
@pytest.mark.parametrize("form", [sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize("small", [1e-8, 1e-4, 2e-3])
def test_nonzero_with_a_loose_rtol_misses_no_small_value(small, form):
    A = form(
        sparse.diags_array(np.r_[0, small, small, small, np.linspace(0.5, 1, 696)])
    )
    result = partial_svd(A, 3, "SM", nonzero=True, rtol=1e-3, rng=0)
    assert_allclose(result.s, small, rtol=0.1)


@pytest.mark.usefixtures("as_if_large")
@pytest.mark.parametrize("factorize", [True, False])
def test_the_page_after_loose_null_vectors(factorize):
    values = np.r_[np.zeros(8), np.linspace(0.2, 1, 692)]
    A, options = mixed(values, "tall"), {"rtol": 1e-3, "factorize": factorize, "rng": 0}
    second = partial_svd(
        A, 3, "SM", known=partial_svd(A, 8, "SM", **options), **options
    )
    assert_allclose(second.s, values[8:11], atol=2e-3)


@pytest.mark.parametrize("solver", ["auto", "dense", "shift-invert"])
@pytest.mark.parametrize(
    "ask",
    [
        matrix_rank,
        null_space,
        lambda A, rcond, **x: partial_svd(A, 2, "SM", nonzero=rcond or True, **x),
    ],
)
def test_a_default_cutoff_without_a_gap_warns(ask, solver):
    A = laplacian(500)[0].astype(np.float32)
    with pytest.warns(
        UserWarning, match="no gap at the default cut-off, 6.0e-05"
    ) as caught:
        ask(A, None, solver=solver, rng=0)
    assert [x.filename for x in caught] == [__file__]
    # Warnings are errors here.
    ask(A, 6e-5, solver=solver, rng=0)
    ask(A.astype(float), None, solver=solver, rng=0)
