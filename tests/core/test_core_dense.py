"""The core's dense and tridiagonal kernels against their twins."""

import math

import numpy as np
import pytest
from cases import DOUBLES, DTYPES, assert_near, in_any_layout, resources_of
from checks import gaussian
from numpy.linalg import norm
from numpy.testing import assert_allclose

from jdsvds._engine.linalg import arrays, pieces, sturm
from jdsvds._engine.linalg.arrays import EPS

pytestmark = pytest.mark.usefixtures("core")


@pytest.fixture
def with_twin(monkeypatch):
    """Return a function that makes a call with the core, and again without."""

    def both(module, call):
        ours = call()
        with monkeypatch.context() as patch:
            patch.setattr(module, "INSTRUCTION_SET", None)
            return ours, call()

    return both


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("dtype", DOUBLES)
def test_products_with_a_basis_in_pieces(dtype, seed, with_twin):
    rng = np.random.default_rng(seed)
    size, widths = int(2 ** rng.uniform(0, 14)), rng.integers(1, 25, size=4)
    *basis, block = (gaussian(rng, (width, size), dtype).T for width in widths)
    coordinates = gaussian(rng, (widths[:-1].sum(), widths[-1]), dtype)

    def combined():
        total = block.copy(order="F")
        pieces.add_combinations(total, basis, coordinates, pool)
        return total

    with resources_of(rng.integers(1, 6)) as resources:
        pool, scale = resources.pool, norm(np.hstack(basis))
        found = with_twin(pieces, lambda: pieces.inner_products(basis, block, pool))
        assert_near(*found, scale * norm(block))
        assert_near(*with_twin(pieces, combined), scale * norm(coordinates))


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("dtype", DTYPES)
def test_column_dots(dtype, seed, with_twin):
    rng = np.random.default_rng(seed)
    shape = int(2 ** rng.uniform(0, 15)) - 1, rng.integers(20)
    x, y = (in_any_layout(rng, gaussian(rng, shape, dtype)) for _ in range(2))
    with resources_of(rng.integers(1, 6)) as resources:
        for z in x, y:
            dots = with_twin(
                arrays, lambda z=z: arrays.column_dots(x, z, resources.pool)
            )
            assert_allclose(*dots, rtol=0, atol=20 * np.finfo(dtype).eps * len(x))


@pytest.mark.parametrize("order", "CF")
def test_a_long_column_dot_is_right_to_the_last_digits(order):
    x = np.full((1_000_000, 2), 0.1, order=order)
    assert_allclose(arrays.column_dots(x, x), 1e6 * (0.1 * 0.1), rtol=4 * EPS)


def tridiagonal(rng):
    """Return alphas and betas of any scale, perhaps graded, split or with ties."""
    size = int(2 ** rng.uniform(0, 8))
    alphas, betas = rng.standard_normal(size), rng.random(size)
    if rng.random() < 0.3:
        alphas, betas = np.round(alphas), np.round(betas)
    grades = 10 ** rng.uniform(-100, 100) * np.geomspace(
        1, rng.choice([1, 1e-20]), size
    )
    return alphas * grades * (rng.random() < 0.8), betas * grades


@pytest.mark.parametrize("seed", range(60))
class TestSturm:
    def test_eigenvalues_and_counts(self, core, seed):
        rng = np.random.default_rng(seed)
        alphas, betas = tridiagonal(rng)
        values = np.linalg.eigvalsh(np.diag(alphas) + np.diag(betas[:-1], -1))
        error = 20 * EPS * abs(values).max() + 1e-300
        first, stop = np.sort(rng.choice(len(alphas) + 1, 2, replace=False)).tolist()
        for kernels in core, sturm:
            found = kernels.bisect(alphas, betas, first, stop)
            assert_allclose(found, values[first:stop], rtol=0, atol=error)
            for point in (-math.inf, math.inf, 0.0, *rng.choice(values, 3) * 1.001):
                least, most = ((values <= point + x).sum() for x in (-error, error))
                assert least <= kernels.count_below(alphas, betas, point) <= most

    def test_recurrences(self, core, seed):
        rng = np.random.default_rng(seed)
        alphas, betas = rng.standard_normal(30), rng.uniform(0.5, 1, 30)
        betas[-1] *= rng.random() < 0.8
        point, so_far = rng.uniform(-4, 4), (0.3, 2.0, 5)
        ours, twins = (
            (
                *kernels.eliminate(alphas.tolist(), betas.tolist(), point, so_far),
                kernels.christoffel(alphas, betas, point),
            )
            for kernels in (core, sturm)
        )
        assert_allclose(ours, twins, rtol=1e-8)


def test_the_zero_matrix_has_exact_zeros(core):
    assert not core.bisect(np.zeros(7), np.zeros(7), 0, 7).any()


@pytest.mark.parametrize("bad", [math.nan, math.inf])
def test_bisection_ends_on_any_input(core, bad):
    assert len(core.bisect(np.array([1, bad, 2]), np.array([bad, 1, 1]), 0, 3)) == 3


def test_shapes_that_do_not_match_are_refused(core):
    team, x = core.Team(1), np.ones((5, 2), order="F")
    for call in (
        lambda: core.bisect(x[:, 0], x[:, 0], 3, 6),
        lambda: core.count_below(x[:, 0], x[1:, 0], 0.0),
        lambda: core.column_dots(team, x, x[:, :1]),
        lambda: core.inner_products(team, [x[1:]], x),
        lambda: core.add_combinations(team, [x], np.ones((3, 2)), x.copy("F")),
    ):
        with pytest.raises(ValueError, match=r"no such|as many|width|rows|match"):
            call()


@pytest.mark.parametrize("damping", [1e-2, 1e-15])
@pytest.mark.parametrize("size", [1, 2, 3, 70])
def test_shifted_solves_are_backward_stable(core, size, damping):
    rng = np.random.default_rng(size)
    # Zeros on the diagonal need row swaps, and one beside it splits the matrix.
    alphas, betas = rng.integers(-1, 2, size) / 3, rng.integers(5, size=size) / 9
    T = np.diag(alphas) + np.diag(betas[:-1], 1) + np.diag(betas[:-1], -1)
    values = np.r_[0, np.linalg.eigvalsh(T)]
    sides = gaussian(rng, (len(values), size))
    for resolve in (core.resolve, sturm.resolve):
        solutions = resolve(alphas, betas, values, damping, sides)
        for x, b in zip(solutions, (sides, np.eye(size)[-1]), strict=True):
            errors = x @ T - (values + 1j * damping)[:, None] * x - b
            assert (norm(errors, axis=1) <= 20 * EPS * norm(x, axis=1)).all()
    with pytest.raises(ValueError, match="right-hand side"):
        core.resolve(alphas, betas, values, damping, sides[1:])
