"""Interrupts leave nothing behind, and calls may overlap in threads or processes."""

import multiprocessing
import os
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import pytest
from checks import (
    ITERATIVE_SOLVERS,
    PRODUCT_SOLVERS,
    SOLVERS,
    CountingOperator,
    assert_nearest,
    assert_same_bits,
    random_sparse,
)
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_info, threadpool_limits

from jdsvds import NoConvergence, partial_svd

pytestmark = pytest.mark.blas_threads

A = random_sparse()
# Only a deadlock waits this many seconds.
PATIENCE = 120


@pytest.fixture(scope="module")
def large():
    """A matrix whose products are worth splitting between threads."""
    return abs(random_sparse((20_000, 5000), per_row=50))


def blas_limits():
    libraries = [info for info in threadpool_info() if info["user_api"] == "blas"]
    return {info["filepath"]: info["num_threads"] for info in libraries}


@pytest.fixture(autouse=True)
def _nothing_is_left_behind():
    with threadpool_limits(2, "blas"):
        limits, threads = blas_limits(), set(threading.enumerate())
        yield
        assert blas_limits() == limits
        assert set(threading.enumerate()) <= threads


@pytest.fixture
def ctrl_c():
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda *_: signal.raise_signal(signal.SIGINT)
    signal.signal(signal.SIGINT, previous)


@contextmanager
def call_in_progress():
    """Hold a call in another thread in mid-run; provide a function that finishes it."""
    entered, resume = threading.Event(), threading.Event()

    def pause(step):
        entered.set()
        assert resume.wait(PATIENCE)

    def finish():
        resume.set()
        assert_nearest(A, call.result(PATIENCE), 2)

    with ThreadPoolExecutor(1) as pool:
        call = pool.submit(partial_svd, A, 2, solver="lanczos", callback=pause, rng=0)
        try:
            assert entered.wait(PATIENCE)
            yield finish
        finally:
            finish()


class TestInterrupts:
    @pytest.mark.parametrize("solver", [*PRODUCT_SOLVERS, "dense"])
    @pytest.mark.parametrize(
        "kind", [KeyboardInterrupt, ValueError, RuntimeError, TypeError, MemoryError]
    )
    def test_exception_from_an_operator(self, kind, solver):
        error, raised_at = kind("from the operator"), []

        def fail(products, image):
            if products > 30:
                raised_at.append(products)
                raise error
            return image

        with pytest.raises(kind) as caught:
            partial_svd(CountingOperator(A, fail), solver=solver, rng=0)
        assert caught.value is error
        assert len(raised_at) == 1

    @pytest.mark.parametrize("solver", SOLVERS)
    @pytest.mark.parametrize("kind", [KeyboardInterrupt, RuntimeError])
    def test_exception_from_a_callback(self, kind, solver):
        error, steps = kind("from the callback"), []

        def fail(step):
            steps.append(step)
            raise error

        with pytest.raises(kind) as caught:
            partial_svd(A, solver=solver, callback=fail, rng=0)
        assert caught.value is error
        assert len(steps) == 1

    @pytest.mark.parametrize("solver", PRODUCT_SOLVERS)
    def test_ctrl_c_while_threads_work(self, solver, large, ctrl_c):
        with pytest.raises(KeyboardInterrupt):
            partial_svd(
                large, solver=solver, factorize=False, workers=2, callback=ctrl_c, rng=0
            )

    def test_spent_budget_while_threads_work(self, large):
        with pytest.raises(NoConvergence):
            partial_svd(large, solver="lanczos", workers=2, max_products=10, rng=0)


def thread_ids():
    """Return the threads of this process, the compiled core's among them."""
    return set(os.listdir("/proc/self/task"))


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
class TestWorkers:
    @staticmethod
    def solve(large, workers):
        """Return a result, and the most threads that the call added."""
        before, counts = thread_ids(), []
        result = partial_svd(
            large,
            1,
            solver="lanczos",
            workers=workers,
            callback=lambda step: counts.append(len(thread_ids() - before)),
            rng=0,
        )
        return result, max(counts)

    @pytest.mark.usefixtures("core")
    def test_threads_share_the_products(self, large):
        alone, added = self.solve(large, 1)
        assert added == 0
        shared, added = self.solve(large, 3)
        assert 1 <= added <= 3
        assert_allclose(shared.s, alone.s, rtol=1e-13)
        assert_allclose(shared.vh, alone.vh, atol=1e-12)
        assert_same_bits(shared, self.solve(large, 3)[0])

    def test_default_follows_threadpoolctl(self, large):
        with threadpool_limits(1):
            assert self.solve(large, None)[1] == 0


class TestOverlap:
    def test_threads_get_the_bits_of_separate_calls(self):
        def solve(solver):
            return partial_svd(A, 2, 3.0, solver=solver, rng=0)

        # BLAS's bits depend on its threads, which only this thread may set.
        with threadpool_limits(1, "blas"), ThreadPoolExecutor(4) as pool:
            together = list(pool.map(solve, SOLVERS, timeout=PATIENCE))
            apart = list(map(solve, SOLVERS))
        for result, alone in zip(together, apart, strict=True):
            assert_nearest(A, result, 2, 3.0)
            assert_same_bits(result, alone)

    def test_last_call_to_end_may_be_in_another_thread(self):
        """This thread begins; the other, which may not set the limit, ends last."""
        with ExitStack() as stack:
            begun = []

            def begin_another(step):
                if not begun:
                    begun.append(stack.enter_context(call_in_progress()))

            result = partial_svd(A, 2, solver="lanczos", callback=begin_another, rng=0)
        assert_nearest(A, result, 2)

    def test_first_call_to_begin_may_be_first_to_end(self):
        with call_in_progress() as finish:
            result = partial_svd(
                A, 2, solver="lanczos", callback=lambda step: finish(), rng=0
            )
        assert_nearest(A, result, 2)

    @pytest.mark.parametrize("solver", ITERATIVE_SOLVERS)
    def test_call_inside_a_call(self, solver):
        inner = []

        def nest(step):
            if not inner:
                inner.append(partial_svd(A.T, 1, solver=solver, rng=1))

        assert_nearest(A, partial_svd(A, 2, solver=solver, callback=nest, rng=0), 2)
        assert_nearest(A.T, inner[0], 1)

    @pytest.mark.filterwarnings("ignore:.*fork.*may lead to deadlocks")
    @pytest.mark.skipif(
        "fork" not in multiprocessing.get_all_start_methods(), reason="needs fork"
    )
    def test_fork_while_another_thread_is_in_a_call(self, large):
        keywords = {"k": 1, "solver": "lanczos", "workers": 2, "rng": 0}
        expected, limits = partial_svd(large, **keywords), blas_limits()

        def solve_in_child():
            assert_same_bits(partial_svd(large, **keywords), expected)
            assert blas_limits() == limits

        child = multiprocessing.get_context("fork").Process(target=solve_in_child)
        with call_in_progress():
            child.start()
        child.join(PATIENCE)
        exit_code = child.exitcode
        child.kill()
        assert exit_code == 0
