"""MINRES against dense solves, and the paper's rule for when it stops."""

import math

import numpy as np
import pytest
from checks import gaussian
from harness import finish
from numpy.linalg import norm
from numpy.testing import assert_allclose

from jdsvds._engine.kernels import minres as kernel
from jdsvds._engine.kernels.correction import inner_tolerance

SPECTRA = {
    "definite": np.linspace(1, 9, 80),
    "indefinite": np.r_[np.linspace(-5, -1, 30), np.linspace(2, 9, 50)],
}


def minres(apply, b, rtol, max_steps, precondition=None):
    none = np.empty((len(b), 0), b.dtype)
    return finish(kernel.minres(apply, 0.0, none, b, rtol, max_steps, precondition))


def hermitian_system(values, dtype):
    rng = np.random.default_rng(0)
    q = np.linalg.qr(gaussian(rng, (len(values),) * 2, dtype))[0]
    return q * values @ q.conj().T, gaussian(rng, len(values), dtype)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("spectrum", SPECTRA)
class TestMinres:
    @pytest.fixture
    def system(self, spectrum, dtype):
        return hermitian_system(SPECTRA[spectrum], dtype)

    @pytest.mark.parametrize("rtol", [1e-1, 1e-3, 1e-12])
    def test_it_stops_at_the_first_true_residual_within_rtol(self, system, rtol):
        B, b = system
        x, steps = minres(B.dot, b, rtol, 500)
        earlier = minres(B.dot, b, rtol, steps - 1)[0]
        assert norm(b - B @ x) <= rtol * norm(b) < norm(b - B @ earlier)

    def test_it_minimises_over_the_krylov_space(self, system):
        B, b = system
        krylov = np.column_stack([np.linalg.matrix_power(B, j) @ b for j in range(4)])
        best = krylov @ np.linalg.lstsq(B @ krylov, b, rcond=None)[0]
        assert_allclose(minres(B.dot, b, 0, 4)[0], best, atol=1e-10)

    def test_a_preconditioner_undoes_bad_scaling(self, system):
        B, b = system
        scale = np.logspace(0, 3, len(b))
        B = scale[:, None] * B * scale
        x, steps = minres(B.dot, b, 1e-12, 500, lambda r: r / scale**2)
        assert steps < 120 < minres(B.dot, b, 1e-12, 500)[1]
        assert_allclose(x, np.linalg.solve(B, b), rtol=0, atol=1e-10 * norm(x))

    def test_a_zero_right_side_takes_no_step(self, system):
        x, steps = minres(system[0].dot, 0 * system[1], 1e-3, 9)
        assert (x.any(), steps) == (False, 0)


@pytest.mark.parametrize("values", [[0, 0, 1, -2, 3], np.r_[0, SPECTRA["definite"]]])
def test_an_inconsistent_system_does_not_use_up_the_steps(values):
    B, b = hermitian_system(values, float)
    x, steps = minres(B.dot, b, 1e-14, 1000)
    assert steps < 200
    assert norm(b - B @ x) > 1e-3 * norm(b)
    assert np.isfinite(x).all()


@pytest.mark.parametrize(
    ("inner_tol", "others", "expected"),
    [
        # The value is 2 and the shift 1, so c = 2 sqrt(2) max(|x - 1| / |x - 2|).
        (1e-4, [3, 6], 2 * math.sqrt(2) * 2e-4),
        (None, [3, 6], 2 * math.sqrt(2) * 2e-3),
        (1e-4, [3, -50, np.inf], 2 * math.sqrt(2) * 2e-4),
        (1e-4, [-50], 1e-4),
        (1e-4, [], 1e-4),
        (1e-4, [2.001], 0.01),
        (1e-4, [2], 0.01),
        (0, [3], 1e-14),
    ],
)
def test_the_inner_tolerance(inner_tol, others, expected):
    ours = inner_tolerance(inner_tol, np.array(others, float), 2.0, 1.0)
    assert ours == pytest.approx(expected, abs=0)
