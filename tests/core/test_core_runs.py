"""Runs of steps inside the core, against the Python loops that are their twins."""

import signal
from functools import partial

import numpy as np
import pytest
from cases import DOUBLES, assert_near, ragged, resources_of
from checks import (
    CountingOperator,
    assert_orthonormal,
    assert_same_bits,
    gaussian,
    random_sparse,
)
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from jdsvds import partial_svd
from jdsvds._engine.events import GRAM_STEP
from jdsvds._engine.kernels.lanczos import Lanczos
from jdsvds._engine.kernels.minres import minres
from jdsvds._engine.operators.build import products_for
from jdsvds._engine.operators.compiled import CompiledKernel, CompiledMatrix
from jdsvds._engine.operators.compressed import as_compressed
from jdsvds._engine.operators.operator import Operator
from jdsvds._engine.transforms.chebyshev import Argument, Chebyshev

pytestmark = pytest.mark.usefixtures("core")


@pytest.fixture(params=[1, 3], ids=["alone", "threads"])
def resources(request):
    with resources_of(request.param) as made:
        yield made


def diagonal_kernel(values, dtype, resources):
    matrix = as_compressed(sparse.diags_array(np.sqrt(values).astype(dtype)))
    return CompiledMatrix(matrix, resources).gram_kernel


def twin_of(kernel):
    """Hide a kernel's kind, so that the Python loop runs."""
    return lambda x: kernel(x)


def unit(rng, size, dtype, beside=None):
    x = gaussian(rng, size, dtype)
    if beside is not None:
        x -= beside @ (beside.conj().T @ x)
    return x / norm(x)


def basis_of(run):
    steps = run.rebuilt(np.eye(len(run)), GRAM_STEP)
    return np.array(finish(steps)[:-1])


def run_to(run, steps, stride=None):
    while len(run) < steps:
        run.advance(min(stride or steps, steps - len(run)))
    return run


def finish(steps):
    states = []
    while True:
        try:
            states.append(next(steps))
        except StopIteration as end:
            return *end.value, states


@pytest.mark.parametrize("dtype", DOUBLES)
class TestLanczos:
    # The outliers converge early, and would come back as ghosts.
    OUTLIERS = np.r_[np.linspace(0, 1, 10_000), 1.5, 2, 4]

    @pytest.mark.parametrize("seed", range(6))
    def test_its_steps_are_the_twins(self, dtype, seed, resources, core, spy):
        calls = spy(core, "lanczos")
        rng = np.random.default_rng(seed)
        size = rng.integers(100, 12_000)
        kernel = diagonal_kernel(rng.random(size), dtype, resources)
        deflated = np.linalg.qr(gaussian(rng, (size, rng.integers(7)), dtype))[0]
        start = unit(rng, size, dtype, deflated)
        options = {
            "deflated": (deflated[:, :2], deflated[:, 2:]),
            "capacity": rng.choice([0, 1, 7, 99]),
            "orthogonality": rng.choice(["none", "semi", "full"]),
            "drift": rng.choice([0, 1e-9]),
        }
        ours, twin = (
            run_to(Lanczos(apply, start, resources.pool, **options), 20)
            for apply in (kernel, twin_of(kernel))
        )
        assert calls
        assert_allclose(ours.alphas, twin.alphas, rtol=1e-12)
        assert_allclose(ours.betas, twin.betas, rtol=1e-12)
        assert ours.scale == pytest.approx(twin.scale)
        vectors = (basis_of(run) for run in (ours, twin))
        assert_allclose(*vectors, atol=1e-12)

    def outlier_run(self, dtype, resources, steps, stride=None, **options):
        kernel = diagonal_kernel(self.OUTLIERS, dtype, resources)
        start = unit(np.random.default_rng(0), len(self.OUTLIERS), dtype)
        return run_to(Lanczos(kernel, start, resources.pool, **options), steps, stride)

    @pytest.mark.parametrize(("kind", "loss"), [("semi", 1e-7), ("full", 1e-14)])
    def test_it_keeps_its_basis_orthogonal(self, dtype, kind, loss, resources):
        run = self.outlier_run(dtype, resources, 120, capacity=200, orthogonality=kind)
        assert_orthonormal(run.combinations(np.eye(120)), loss)
        T = run.tridiagonal()
        pairs = T.pairs_near(T.eigenvalues(117, 120), 4e-15)
        X = run.combinations(run.coordinates(pairs, T))
        assert norm(self.OUTLIERS[:, None] * X - X * [1.5, 2, 4]) < 1e-13

    def test_a_repair_reads_only_the_columns_that_need_it(self, dtype, resources):
        run = self.outlier_run(
            dtype, resources, 150, capacity=200, orthogonality="semi"
        )
        step, coordinates = run._basis.repairs[-1]
        assert len(coordinates) < step / 2

    @pytest.mark.parametrize("capacity", [0, 21])
    def test_pauses_and_replays_change_no_bit(self, dtype, capacity, resources):
        whole = self.outlier_run(dtype, resources, 50, capacity=99)
        paused = self.outlier_run(dtype, resources, 50, stride=4, capacity=capacity)
        assert (paused.alphas, paused.betas) == (whole.alphas, whole.betas)
        assert_array_equal(*(basis_of(x) for x in (paused, whole)))

    def test_deflated_vectors_do_not_grow_back(self, dtype, resources):
        top = np.eye(len(self.OUTLIERS), 1, dtype=dtype)[::-1]
        start = unit(np.random.default_rng(0), len(top), dtype, top) + 1e-16 * top[:, 0]
        kernel = diagonal_kernel(self.OUTLIERS, dtype, resources)
        run = run_to(Lanczos(kernel, start, resources.pool, (top,)), 80)
        assert run.tridiagonal().largest == pytest.approx(2)

    def test_it_stops_at_an_invariant_subspace(self, dtype, resources):
        kernel = diagonal_kernel(np.repeat([1.0, 2, 3], 9), dtype, resources)
        run = Lanczos(kernel, unit(np.random.default_rng(0), 27, dtype), resources.pool)
        while not run.betas or run.betas[-1] > 1e-12:
            run.advance(20, 1e-12)
        assert_allclose(run.tridiagonal().eigenvalues(0, 20), [1, 2, 3])


@pytest.mark.parametrize("dtype", DOUBLES)
class TestMinres:
    @pytest.mark.parametrize("seed", range(6))
    def test_its_solution_is_the_twins(self, dtype, seed, resources, core, spy):
        solves = spy(core, "Minres")
        rng = np.random.default_rng(seed)
        size, shift, rtol = rng.integers(50, 12_000), 2.0, 10 ** rng.uniform(-12, -1)
        values = shift + rng.choice([-1, 1], size) * rng.uniform(0.7, 2, size)
        kernel = diagonal_kernel(values, dtype, resources)
        basis = np.linalg.qr(gaussian(rng, (size, rng.integers(7)), dtype))[0]
        b = 3 * unit(rng, size, dtype, basis)
        (x, steps, states), (expected, twin_steps, _) = (
            finish(minres(apply, shift, basis, b, rtol, 12))
            for apply in (kernel, twin_of(kernel))
        )
        assert steps == twin_steps == sum(getattr(x, "inner", 0) for x in states)
        assert len(solves) == 1
        assert_allclose(x, expected, atol=1e-11)
        x = finish(minres(kernel, shift, basis, b, rtol, 10_000))[0]
        residual = b - (values - shift) * x
        assert norm(residual - basis @ (basis.conj().T @ residual)) <= 1.01 * rtol * 3

    @pytest.mark.parametrize("first", [0, 1e-3], ids=["singular", "stagnant"])
    def test_it_ends_where_the_twin_does(self, dtype, first, resources):
        values = np.r_[first, np.linspace(1, 2, 60)]
        kernel, b = diagonal_kernel(values, dtype, resources), np.ones(61, dtype)
        (x, steps, _), (twin_x, twin_steps, _) = (
            finish(minres(apply, 0.0, np.empty((61, 0), dtype), b, 0.0, 5000))
            for apply in (kernel, twin_of(kernel))
        )
        assert steps < 1.5 * twin_steps < 300
        assert norm(b - values * x) < 4 * norm(b - values * twin_x) + 1e-12

    def test_a_zero_right_side_takes_no_step(self, dtype, resources):
        kernel, b = diagonal_kernel(np.ones(9), dtype, resources), np.zeros(9, dtype)
        x, steps, _ = finish(minres(kernel, 0.5, np.empty((9, 0), dtype), b, 0.1, 9))
        assert (steps, x.any()) == (0, False)


def chebyshev_pair(operator, argument, block, degree, weights):
    """Return the core's run, and the plain one on the same matrix as an operator."""
    products = products_for(
        aslinearoperator(operator.backend.matrix), operator.backend.resources
    )
    plain = Operator(products)
    runs = Chebyshev(operator, argument, block), Chebyshev(plain, argument, block)
    for run in runs:
        for until in degree // 3, degree:
            while run.degree < until:
                run.advance(until - run.degree, weights)
    assert operator.products == plain.products
    return runs


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("fold", [None, 0.4])
@pytest.mark.parametrize("seed", range(3))
def test_chebyshev_steps_are_the_twins(dtype, fold, seed, resources, core, spy):
    rng = np.random.default_rng(seed)
    backend = products_for(ragged(rng, dtype, 3000, rng.integers(5, 3000)), resources)
    top = backend.norm_bound**2
    half = top**2 / 4 if fold else top / 2
    argument = Argument(half, half, fold and fold * top)
    block = gaussian(rng, (backend.shape[1], rng.integers(1, 20)), dtype)
    weights, calls = rng.random(0 if fold else 9), spy(core, "chebyshev")
    ours, twin = chebyshev_pair(Operator(backend), argument, block, 9, weights)
    assert len(calls) >= 2
    assert_near(ours.current, twin.current, 9**2 * norm(block))
    if not fold:
        assert_near(ours.total, twin.total, 9**3 * norm(block))


@pytest.mark.parametrize("transposed", [False, True])
def test_chebyshev_steps_keep_the_digits_of_long_sums(transposed, resources, core, spy):
    # So many columns also outgrow the cache, and are fetched early.
    size, calls = 60_000, spy(core, "chebyshev")
    A = sparse.lil_array(sparse.eye_array(size) * 0.1)
    A[:, 0] = 0.1
    A = sparse.csr_array(A.T if transposed else A)
    operator, block = Operator(products_for(A, resources)), np.full((size, 4), 0.7)
    run = Chebyshev(operator, Argument(0.0, 1.0), block)
    run.advance(1)
    first = (size + 1 if transposed else 2 * size - 1) - transposed
    assert calls
    assert run.current[0] == pytest.approx(0.1 * 0.1 * 0.7 * first, rel=2e-14)


class TestControl:
    @pytest.fixture
    def operator(self):
        with resources_of(2) as resources:
            yield Operator(products_for(random_sparse((3000, 2000)), resources))

    @staticmethod
    def lanczos(operator):
        kernel = operator.gram_kernel(100, may_square=False)
        assert isinstance(kernel, CompiledKernel)
        start = unit(np.random.default_rng(0), 2000, float)
        return Lanczos(kernel, start, operator.pool)

    @pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a timer")
    def test_a_signal_ends_an_endless_run(self, operator):
        run = self.lanczos(operator)
        previous = signal.signal(signal.SIGALRM, signal.default_int_handler)
        try:
            signal.setitimer(signal.ITIMER_REAL, 0.2)
            with pytest.raises(KeyboardInterrupt):
                run.advance(10**15)
        finally:
            signal.signal(signal.SIGALRM, previous)

    def test_an_endless_filter_hands_control_back(self, operator):
        filter_ = Chebyshev(operator, Argument(100, 100), np.ones((2000, 4)))
        filter_.advance(10**15)
        assert 0 < filter_.degree < 10**6

    @pytest.mark.usefixtures("no_dense")
    def test_where_the_core_pauses_changes_no_bit(self, core, monkeypatch):
        B = random_sparse((700, 400))
        solve = partial(
            partial_svd, sparse.block_diag([B, B]), 3, 1.5, solver="lanczos", rng=0
        )
        whole, lanczos = solve(), core.lanczos

        def pausing(*args, steps, **keywords):
            return lanczos(*args, steps=min(steps, 3), **keywords)

        monkeypatch.setattr(core, "lanczos", pausing)
        paused = solve()
        assert_same_bits(paused, whole)
        assert paused.products == whole.products

    def test_a_run_stays_within_the_allowance(self, operator):
        operator.counters.allowance, run = 9, self.lanczos(operator)
        while operator.products + 2 <= 9:
            run.advance(100)
        assert (len(run), operator.products) == (4, 8)

    def test_an_operator_keeps_its_python_loop(self):
        with resources_of(1) as resources:
            A = CountingOperator(random_sparse())
            kernel = Operator(products_for(A, resources)).gram_kernel(100, False)
            run = Lanczos(
                kernel, unit(np.random.default_rng(0), 60, float), resources.pool
            )
        assert len(run.advance(5)[0]) == 1
