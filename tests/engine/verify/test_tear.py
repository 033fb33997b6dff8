"""A run that is torn off its operator takes no missed value with it."""

import math
from dataclasses import replace

import numpy as np
import pytest
from checks import assert_known, gaussian
from harness import nothing_locked, operator_of, problem_of
from scipy import linalg, sparse

from jdsvds import interval_svd, partial_svd, truncated_svd
from jdsvds._engine.kernels.lanczos import Lanczos
from jdsvds._engine.linalg.threads import ThreadPool
from jdsvds._engine.policy import choices
from jdsvds._engine.problem import Selection
from jdsvds._engine.transforms.base import lies_in
from jdsvds._engine.transforms.normal import NormalEquations
from jdsvds._engine.verify.tear import Tear, torn
from jdsvds._engine.verify.window import Window

pytestmark = pytest.mark.usefixtures("no_dense")

SIZE, FOUND, END = 150, 3.0, 1.2
BOTH_ENDS = Window(
    [(-math.inf, -END), (END, math.inf)], {-END: 1e-12, END: 1e-12}, None
)


def run_on(hidden, component, steps, dtype=float, found=FOUND):
    """Return eigenvalues, a basis and a tear, from a start that barely sees one."""
    eigenvalues = np.r_[hidden, found, np.linspace(-1, 1, SIZE - 2)]
    rng = np.random.default_rng(0)
    start = gaussian(rng, SIZE, dtype)
    start[0] = component
    start /= np.linalg.norm(start)
    run = Lanczos(eigenvalues.__mul__, start, ThreadPool(1), (), SIZE, "semi")
    for _ in range(steps):
        run.advance(1)
    basis, last_two, starts = run.apart(np.eye(steps), gaussian(rng, (SIZE, 1), dtype))
    tear = Tear(
        tridiagonal=run.tridiagonal(),
        rounding=1e-15,
        eigenvalues=[found],
        residuals=[1e-14],
        remaining=SIZE,
        last_two=last_two,
        starts=starts,
    )
    return eigenvalues, basis, tear


def torn_from(eigenvalues, tear, window=BOTH_ENDS):
    operator = operator_of(sparse.eye_array(SIZE, format="csr"), 1.0)
    problem = problem_of(operator, Selection(math.inf, 1))
    transform = NormalEquations(problem, nothing_locked(operator), 0.0, 1)
    return torn(transform, window, tear, lambda x: (eigenvalues * x.T).T)


@pytest.mark.parametrize("dtype", [float, complex])
class TestTornOperator:
    def test_the_start_and_its_images_stay_clear_of_the_run(self, dtype):
        eigenvalues, basis, tear = run_on(0.0, 1.0, 30, dtype)
        apply, _ = torn_from(eigenvalues, tear)
        beside = linalg.null_space(basis.conj().T)
        start = tear.starts / np.linalg.norm(tear.starts)
        assert abs(basis.conj().T @ start).max() < 1e-8
        assert abs(basis.conj().T @ apply(beside)).max() < 1e-13

    @pytest.mark.parametrize("hidden", [1.001 * END, -1.001 * END])
    def test_a_value_that_the_run_half_holds_is_in_the_rest(self, hidden, dtype):
        shares = []
        for component in np.geomspace(1e-10, 1e-6, 25):
            eigenvalues, basis, tear = run_on(hidden, component, 30, dtype)
            if (rest := torn_from(eigenvalues, tear)) is None:
                continue
            beside = linalg.null_space(basis.conj().T)
            ends = linalg.eigvalsh(beside.conj().T @ rest[0](beside))[[0, -1]]
            assert any(lies_in(rest[1], end) for end in ends)
            shares.append(np.linalg.norm(basis[0]) ** 2)
        assert min(shares) < 1e-3
        assert max(shares) > 0.5

    def test_the_run_itself_gains_no_value_beside_a_rough_locked_one(self, dtype):
        eigenvalues, basis, tear = run_on(0.0, 1.0, 12, dtype, found=1.1 * END)
        T = tear.tridiagonal
        values, coordinates = linalg.eigh_tridiagonal(T.alphas, T.betas[:-1])
        residuals = T.betas[-1] * abs(coordinates[-1, -1:])
        tear = replace(tear, eigenvalues=values[-1:], residuals=residuals)
        apply, others = torn_from(eigenvalues, tear)[0], basis @ coordinates[:, :-1]
        assert linalg.eigvalsh(others.conj().T @ apply(others))[-1] < END


class TestRefusals:
    def test_a_ritz_value_in_the_window_that_was_not_taken(self):
        eigenvalues, _, tear = run_on(2.0, 1.0, 40)
        both = {"eigenvalues": np.array([FOUND, 2]), "residuals": np.zeros(2)}
        assert torn_from(eigenvalues, replace(tear, **both))
        assert torn_from(eigenvalues, tear) is None

    def test_one_that_rounding_may_have_put_outside(self):
        eigenvalues, _, tear = run_on(END - 1e-4, 1.0, 60)
        assert torn_from(eigenvalues, tear)
        assert torn_from(eigenvalues, replace(tear, rounding=1e-7)) is None

    def test_a_bounded_window(self):
        eigenvalues, _, tear = run_on(0.0, 1.0, 30)
        window = Window([(END, 2.0)], {END: 1e-12, 2.0: 1e-12}, None)
        assert torn_from(eigenvalues, tear, window) is None


@pytest.mark.parametrize("seed", range(6))
class TestValuesThatGiveOneVectorTwice:
    VALUES = np.geomspace(1, 1e-3, 150)[:-1]

    def test_in_an_interval(self, seed):
        values = 1 / np.r_[1 - 1e-13, self.VALUES]
        A = sparse.diags_array(values)
        result = interval_svd(A, 0, 1 / 0.85, solver="shift-invert", rng=seed)
        assert_known(A, result, values, 5, "SM")

    def test_above_a_cutoff(self, seed):
        values = np.r_[1 - 1e-12, self.VALUES]
        A = sparse.diags_array(values)
        result = truncated_svd(A, cutoff=0.85, rtol=1e-8, solver="lanczos", rng=seed)
        assert_known(A, result, values, 5, tol=1e-8)


def test_a_tear_from_the_check_does_not_upset_a_preconditioned_one():
    values = np.r_[np.linspace(1, 2, 296), 2.5, 3, 3, 3]
    A, M = sparse.diags_array(values), sparse.eye_array(300)
    result = partial_svd(A, 3, preconditioner=M, factorize=False, rng=0)
    assert_known(A, result, values, 3)


@pytest.mark.parametrize("component", [0, 1e-13, 1e-9, 1e-5])
@pytest.mark.parametrize("lead", [1e-3, 1e-11])
@pytest.mark.parametrize(
    ("which", "side"), [("LM", 1), ("SM", -1), (1.5013, 1), (1.5013, -1)]
)
def test_a_planted_value_is_found(which, side, lead, component, trace, monkeypatch):
    monkeypatch.setattr(choices, "checks_by_counting", lambda *_: False)
    bulk = np.linspace(1, 2, 300)
    target = {"LM": 3, "SM": 0}.get(which, which)
    distance = np.sort(abs(bulk - target))[2]
    values = np.r_[target - side * (distance - lead), bulk]
    A = sparse.diags_array(values)
    start = np.r_[component, gaussian(np.random.default_rng(0), len(bulk))]
    solver = "lanczos" if which == "LM" else "shift-invert"
    result = partial_svd(A, 3, which, solver=solver, start=start, rng=0)
    assert_known(A, result, values, 3, which)
    assert "torn" in trace.searches
