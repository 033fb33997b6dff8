"""Lanczos runs, their Ritz pairs and their certificates, on diagonal operators."""

import math
from itertools import islice

import numpy as np
import pytest
from checks import assert_orthonormal, gaussian
from harness import finish
from numpy.linalg import norm
from numpy.testing import assert_allclose

from jdsvds._engine.call import Call
from jdsvds._engine.events import GRAM_STEP
from jdsvds._engine.kernels.lanczos import Lanczos
from jdsvds._engine.kernels.recurrence import side_by_side
from jdsvds._engine.linalg.arrays import EPS
from jdsvds._engine.linalg.threads import ThreadPool
from jdsvds._engine.linalg.tridiagonal import RitzPair
from jdsvds._engine.verify.certificate import Certificate, least_component

# The three outliers converge early, and then come back as ghosts.
OUTLIERS = np.r_[np.linspace(0, 1, 297), 1.5, 2, 4]
GAPPED = np.r_[np.linspace(0, 0.4, 150), np.linspace(0.6, 1, 150)]
WINDOW = [(0.45, 0.55)]
CHANCE = 1e-7


def lanczos(values, steps=0, dtype=float, start=None, **options):
    if start is None:
        start = gaussian(np.random.default_rng(0), len(values), dtype)
    run = Lanczos(lambda x: values * x, start / norm(start), ThreadPool(1), **options)
    for _ in range(steps):
        run.advance(1)
    return run


def basis_of(run):
    units = [RitzPair(0.0, unit, 0.0, 0.0) for unit in np.eye(len(run))]
    return finish(run.vectors(units, run.tridiagonal(1), GRAM_STEP))


def as_matrix(T):
    off = np.diag(T.betas[:-1], 1)
    return np.diag(T.alphas) + off + off.T


@pytest.mark.parametrize("dtype", [float, complex])
class TestRun:
    def test_the_recurrence_holds(self, dtype):
        run = lanczos(GAPPED, 20, dtype, capacity=20)
        Q = basis_of(run)
        assert_orthonormal(Q)
        projection = Q.conj().T @ (GAPPED[:, None] * Q)
        assert_allclose(projection, as_matrix(run.tridiagonal()), atol=1e-13)

    @pytest.mark.parametrize("capacity", [0, 1, 21, 59])
    def test_a_replay_gives_the_stored_vectors(self, dtype, capacity):
        stored = basis_of(lanczos(OUTLIERS, 60, dtype, capacity=99))
        run = lanczos(OUTLIERS, 60, dtype, capacity=capacity)
        assert run.stored == capacity
        assert_allclose(basis_of(run), stored, rtol=0, atol=1e-14)

    def test_semi_orthogonality_is_kept_on_request(self, dtype):
        plain, kept = (
            basis_of(lanczos(OUTLIERS, 80, dtype, capacity=99, orthogonality=kind))
            for kind in ("none", "semi")
        )
        assert np.linalg.cond(plain) > 100
        assert_orthonormal(kept, 1e-7)

    def test_full_orthogonality_is_kept_on_request(self, dtype):
        run = lanczos(OUTLIERS, 80, dtype, capacity=99, orthogonality="full")
        assert_orthonormal(basis_of(run), 1e-14)

    def test_runs_side_by_side_are_the_separate_runs(self, dtype):
        starts = gaussian(np.random.default_rng(0), (300, 3), dtype)
        steps = side_by_side(lambda X: GAPPED[:, None] * X, starts, ThreadPool(1))
        alphas, betas = np.transpose(list(islice(steps, 10)), (1, 2, 0))
        runs = [lanczos(GAPPED, 10, start=start) for start in starts.T]
        assert_allclose(alphas, [run.alphas for run in runs])
        assert_allclose(betas, [run.betas for run in runs])

    def test_ritz_vectors_are_better_than_their_basis(self, dtype):
        run = lanczos(OUTLIERS, 80, dtype, capacity=99, orthogonality="semi")
        T = run.tridiagonal()
        pairs = T.pairs_near(T.eigenvalues(77, 80), 16 * EPS)
        X = finish(run.vectors(pairs, T, GRAM_STEP))
        assert norm(OUTLIERS[:, None] * X - X * OUTLIERS[-3:]) < 1e-13

    def test_deflated_vectors_do_not_grow_back(self, dtype):
        start = gaussian(np.random.default_rng(0), 300, dtype)
        start[-1] = 1e-16
        top = np.eye(300, dtype=dtype)[:, -1:]
        run = lanczos(OUTLIERS, 80, start=start, deflated=(top,))
        assert run.tridiagonal().eigenvalues(79, 80) == pytest.approx(2)


class TestTridiagonal:
    @pytest.mark.parametrize("size", [1, 2, 100])
    def test_counts_and_eigenvalues(self, size):
        T = lanczos(GAPPED, size).tridiagonal()
        values = np.linalg.eigvalsh(as_matrix(T))
        for point in (-np.inf, 0.1, 0.45, 0.9, 50):
            assert T.count_below(point) == (values < point).sum()
        for first, stop in [(-2, 2), (50, 53), (0, 200), (5, 5)]:
            expected = values[max(first, 0) : stop]
            assert_allclose(T.eigenvalues(first, stop), expected, atol=1e-14)

    @pytest.mark.parametrize("steps", range(60, 130, 10))
    def test_a_pair_among_ghosts_gives_a_unit_eigenvector(self, steps):
        run = lanczos(OUTLIERS, steps)
        T = run.tridiagonal()
        assert T.size - T.count_below(3.9) > 1
        (pair,) = T.pairs_near(T.eigenvalues(steps - 1, steps), 64 * EPS)
        (x,) = finish(run.vectors([pair], T, GRAM_STEP)).T
        assert pair.residual < 1e-13
        assert norm(x) == pytest.approx(1, rel=0.01)
        assert norm(OUTLIERS * x - 4 * x) < 1e-13

    def test_the_residual_of_a_rough_pair_is_the_true_one(self):
        run = lanczos(GAPPED, 15)
        (pair,) = run.tridiagonal().pairs_near([0.3], 4 * EPS)
        (x,) = finish(run.vectors([pair], run.tridiagonal(), GRAM_STEP)).T
        assert pair.residual == pytest.approx(norm((GAPPED - pair.value) * x))

    def test_crowding_at_a_ritz_value_is_its_gauss_weight(self):
        T = lanczos(GAPPED, 12).tridiagonal()
        values, vectors = np.linalg.eigh(as_matrix(T))
        assert_allclose([T.density(value) for value in values], vectors[0] ** 2)

    def test_eigenpairs_are_those_of_the_matrix_in_the_order_asked(self):
        T, order = lanczos(GAPPED, 30).tridiagonal(), [29, 3, 17]
        values, vectors = np.linalg.eigh(as_matrix(T))
        pairs = T.eigenpairs(values[order].tolist())
        for pair, y in zip(pairs, vectors.T[order], strict=True):
            assert abs(pair.coordinates @ y) == pytest.approx(1, abs=1e-13)
            assert pair.residual == pytest.approx(abs(T.betas[-1] * y[-1]))
            assert pair.weight == pytest.approx(y[0] ** 2)

    def test_a_crowd_beside_a_gap_shows_but_copies_do_not(self):
        bulk, share = np.linspace(0.6, 1, 4000), 5 / 4000
        crowded, copied = (
            lanczos(values, 24).tridiagonal()
            for values in (bulk, np.r_[[0.3] * 400, bulk])
        )
        assert crowded.density(0.0) < 1e-9
        # The first Ritz value stands for those up to about halfway to the second.
        reached = np.mean(bulk < crowded.eigenvalues(0, 2).mean())
        assert reached / 2 < crowded.density_beside(0.0, share) < 2 * reached
        assert copied.density_beside(0.0, share) < 1e-6


FAINT = least_component(CHANCE, 300, np.dtype(float))


class TestCertificate:
    @staticmethod
    def holds(values, window=WINDOW, last_component=1.0):
        start = np.r_[np.ones(len(values) - 1), last_component]
        run, certificate = (
            lanczos(values, start=start),
            Certificate(window, FAINT),
        )
        return any(certificate.holds_after(*run.advance(1)) for _ in range(400))

    def test_an_empty_window_is_cleared(self):
        assert self.holds(GAPPED)

    @pytest.mark.parametrize("hidden", [0.450001, 0.47, 0.5, 0.549999])
    @pytest.mark.parametrize("component", [1, 1e-3, 1e-6])
    def test_a_faint_value_keeps_it_open(self, hidden, component):
        assert not self.holds(np.r_[GAPPED, hidden], last_component=component)

    def test_its_zeros_are_the_ritz_values_in_the_window(self):
        run = lanczos(OUTLIERS)
        inner = Certificate(WINDOW, FAINT)
        outer = Certificate([(3, math.inf)], FAINT)
        for _ in range(40):
            step = run.advance(1)
            inner.holds_after(*step)
            outer.holds_after(*step)
            values = np.linalg.eigvalsh(as_matrix(run.tridiagonal()))
            assert inner.zeros_inside == (abs(values - 0.5) < 0.05).sum()
            assert outer.is_refuted == (values[-1] > 3)
            assert not inner.is_refuted

    def test_the_chances_of_many_searches_add_up_to_the_promise(self):
        call = Call(None, None, None, None)
        assert 0.99e-6 < sum(call.next_chance() for _ in range(200)) <= 1e-6

    @pytest.mark.parametrize("dtype", [float, complex])
    def test_a_component_is_that_faint_with_nearly_its_chance(self, dtype):
        starts = gaussian(np.random.default_rng(0), (50, 20_000), dtype)
        components = abs(starts / norm(starts, axis=0))
        assert (
            0.007
            < (components < least_component(0.01, 50, np.dtype(dtype))).mean()
            < 0.01
        )

    def test_it_errs_no_more_often_than_its_chance(self):
        rng, values, chance = np.random.default_rng(0), np.r_[GAPPED[::10], 0.5], 0.1
        errors = 0
        for _ in range(300):
            run = lanczos(values, start=rng.standard_normal(len(values)))
            certificate = Certificate(
                WINDOW, least_component(chance, len(values), values.dtype)
            )
            errors += any(certificate.holds_after(*run.advance(1)) for _ in range(30))
        assert 0 < errors <= 300 * chance
