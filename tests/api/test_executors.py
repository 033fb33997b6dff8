"""The slices of an interval on threads, processes and a Dask cluster."""

import multiprocessing
import os
import threading
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from checks import assert_known, assert_same_bits
from known_spectra import SHAPES, mixed
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from jdsvds import NoConvergence, interval_svd
from jdsvds._engine.queries import farming

VALUES = np.linspace(0.05, 1, 600)
A, LOW, HIGH = mixed(VALUES), 0.3, 0.5


class Recording(ThreadPoolExecutor):
    """It lists its orders, and never begins those that `holds` picks by number."""

    def __init__(self, holds=lambda number: False):
        super().__init__(2)
        self.orders, self.futures, self._holds = [], [], holds

    def submit(self, function, payload, order, *others):
        is_held = self._holds(len(self.orders))
        future = (
            Future() if is_held else super().submit(function, payload, order, *others)
        )
        self.orders.append(order), self.futures.append(future)
        return future


class Receipt:
    """Each process that unpickles it leaves a mark in a folder."""

    def __init__(self, folder):
        self.folder = folder

    def __setstate__(self, state):
        vars(self).update(state)
        with open(self.folder / f"sent to {os.getpid()}", "a") as file:
            file.write("x")


class Fatal(LinearOperator):
    """The first worker that multiplies by it dies. Each notes that it was sent one."""

    def __init__(self, folder, kills=True):
        super().__init__(A.dtype, A.shape)
        self.folder, self.kills, self.owner = Path(folder), kills, os.getpid()
        self.receipt = Receipt(self.folder)

    def _matmat(self, x):
        if self.kills and os.getpid() != self.owner:
            try:
                (self.folder / "killed").touch(exist_ok=False)
                os._exit(1)
            except FileExistsError:
                self.kills = False
        return A @ x

    def _rmatmat(self, y):
        return A.T @ y

    _matvec, _rmatvec = _matmat, _rmatmat


def assert_whole(result, matrix=A, values=VALUES, tol=2e-13):
    expected = values[(values >= LOW) & (values <= HIGH)]
    assert_known(matrix, result, expected, len(expected), tol=tol)


@pytest.fixture(autouse=True)
def small_slices(set_limits):
    set_limits(slice_count=16)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("solver", ["auto", "filter", "shift-invert"])
def test_the_answer_is_whole_and_orthonormal(shape, solver, no_dense):
    matrix = 1e-20 * mixed(VALUES, shape, is_complex=shape == "wide")
    with Recording() as executor:
        result = interval_svd(
            matrix, 1e-20 * LOW, 1e-20 * HIGH, executor=executor, solver=solver, rng=0
        )
    assert len(executor.orders) == 4
    assert result.products > sum(x.result().products for x in executor.futures)
    assert solver in ("auto", result.solver)
    expected = VALUES[(VALUES >= LOW) & (VALUES <= HIGH)]
    assert_known(matrix, result, 1e-20 * expected, len(expected), tol=2e-13)


def test_slices_share_the_chance_and_repeat_their_bits():
    results = []
    for _ in range(2):
        with Recording() as executor:
            results.append(interval_svd(A, LOW, HIGH, executor=executor, rng=0))
    assert_same_bits(*results)
    assert sum(order.share for order in executor.orders) == 0.5
    assert len({order.seed for order in executor.orders}) == 4


@pytest.mark.parametrize("spread", [0, 1e-13, 2e-12, 1e-10])
def test_a_repeated_value_at_a_cut(spread, monkeypatch):
    """The third spread leaves no gap in the overlap, so one slice is solved again."""
    monkeypatch.setattr(farming, "even_cuts", lambda *_: np.array([0.4]))
    gap, joints = farming._gap, []
    monkeypatch.setattr(
        farming, "_gap", lambda *x: joints.append(gap(*x)) or joints[-1]
    )
    values = np.r_[VALUES, 0.4 + spread * np.arange(-30, 31)]
    with Recording() as executor:
        result = interval_svd(matrix := mixed(values), LOW, HIGH, executor=executor)
    assert executor.orders[1].low < 0.4 < executor.orders[0].high
    assert_whole(result, matrix, values)
    assert [x is None for x in joints] == [spread == 2e-12]


def test_weights_known_triplets_and_single_precision():
    weights = np.random.default_rng(0).uniform(1, 2, 600), None
    matrix = A.astype(np.float32)
    known = interval_svd(matrix, 0.39, 0.41, weights=weights)
    alone = interval_svd(matrix, LOW, HIGH, weights=weights, known=known)
    with Recording() as executor:
        result = interval_svd(
            matrix, LOW, HIGH, weights=weights, known=known, executor=executor
        )
    assert (len(executor.orders) > 1, result.u.dtype) == (True, np.float32)
    assert_allclose(result.s, alone.s, atol=1e-6)


@pytest.mark.parametrize(
    ("matrix", "low", "high", "count"),
    [
        (A, 0, np.inf, 600),
        (A, 2, 3, 0),
        (A, 1, 1, 1),
        (sparse.csr_array((5, 4)), 0, 1, 4),
    ],
)
def test_extreme_intervals(matrix, low, high, count):
    with ThreadPoolExecutor(2) as executor:
        assert len(interval_svd(matrix, low, high, executor=executor).s) == count


def test_a_stop_keeps_the_finished_slices_and_cancels_the_others():
    with Recording(holds=lambda number: number == 1) as executor:

        def stop(step):
            counts[:] = [
                len(x.result().outcome.triplets) for x in executor.futures if x.done()
            ]
            if len(counts) == len(executor.futures) - 1 and step.converged == sum(
                counts
            ):
                raise StopIteration

        counts = []
        with pytest.raises(NoConvergence, match="callback") as caught:
            interval_svd(A, LOW, HIGH, executor=executor, callback=stop, time_limit=60)
        assert executor.futures[1].cancelled()
    with Recording() as executor:
        done = caught.value.result
        rest = interval_svd(A, LOW, HIGH, executor=executor, known=done)
    assert len(done.s) == sum(counts) > 40
    expected = VALUES[(VALUES >= LOW) & (VALUES <= HIGH)]
    assert_allclose(np.sort(np.r_[done.s, rest.s]), expected, atol=1e-13)


def test_a_time_limit_ends_the_wait():
    with Recording(holds=lambda _: True) as executor, pytest.raises(NoConvergence):
        interval_svd(A, LOW, HIGH, executor=executor, time_limit=0.3)


def test_the_slices_share_the_budget(no_dense):
    with Recording() as executor, pytest.raises(NoConvergence) as caught:
        interval_svd(
            A, LOW, HIGH, executor=executor, solver="lanczos", max_products=900
        )
    assert caught.value.result.products <= 950


def test_an_error_on_a_worker_reaches_the_caller():
    def matvec(x):
        return A @ x * (1 if threading.current_thread() is here else np.nan)

    here = threading.current_thread()
    with ThreadPoolExecutor(2) as executor, pytest.raises(ValueError, match="NaN"):
        interval_svd(
            LinearOperator(A.shape, matvec, A.T.dot), 0.3, 0.5, executor=executor
        )


def test_a_bad_executor():
    with pytest.raises(TypeError, match="get_executor"):
        interval_svd(A, LOW, HIGH, executor=2)


def test_processes_and_a_killed_one(tmp_path):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
        assert_whole(interval_svd(A, LOW, HIGH, executor=executor))
        with pytest.warns(UserWarning, match="lost some slices"):
            assert_whole(interval_svd(Fatal(tmp_path), LOW, HIGH, executor=executor))
    assert (tmp_path / "killed").exists()


@pytest.mark.filterwarnings("ignore")
def test_a_cluster_gets_the_matrix_once_and_survives_a_killed_worker(tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with distributed.Client(host="127.0.0.1", **options) as client:
        executor = client.get_executor()
        assert_whole(interval_svd(Fatal(tmp_path, False), LOW, HIGH, executor=executor))
        workers = client.run(os.getpid).values()
        assert [(tmp_path / f"sent to {x}").read_text() for x in workers] == ["x", "x"]
        assert_whole(interval_svd(Fatal(tmp_path), LOW, HIGH, executor=executor))
        assert (tmp_path / "killed").exists()
