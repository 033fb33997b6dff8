"""The race's matrices, and how one solver is timed and checked on one of them."""

import json
import multiprocessing
import resource
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.sparse import linalg
from threadpoolctl import threadpool_limits

MEMORY_LIMIT = 10 << 30
SPIN_SECONDS = 0.15
GROUPS = json.loads((Path(__file__).parent / "problems.json").read_text())


def convection_3d(side):
    """Return a convection-diffusion matrix on a cube: its LU factors fill in badly."""
    x, y, z = (
        sparse.diags_array([-1 - c, 2, -1 + c], offsets=[-1, 0, 1], shape=(side, side))
        for c in (0.3, 0.1, 0.2)
    )
    return sparse.csr_array(sparse.kronsum(z, sparse.kronsum(y, x)))


def dense_decay(columns):
    """Return a dense data matrix whose singular values decay slowly."""
    noise = np.random.default_rng(0).standard_normal((3 * columns, columns))
    return noise / np.arange(1, columns + 1) ** 0.25


def load(folder, name):
    """Return a stored matrix, or a generated one named like ``convection_3d:32``."""
    if ":" in name:
        kind, size = name.split(":")
        generators = {"convection_3d": convection_3d, "dense_decay": dense_decay}
        return generators[kind](int(size))
    return sparse.csr_array(sparse.load_npz(folder / f"{name}.npz"))


def as_operator(a):
    """Hide a matrix behind its products."""
    adjoint = a.conj().T
    return linalg.LinearOperator(
        a.shape,
        a.__matmul__,
        adjoint.__matmul__,
        a.__matmul__,
        a.dtype,
        adjoint.__matmul__,
    )


def is_right(a, problem, u, s, vh):
    """Check the values against the reference, the residuals and orthogonality."""
    if len(s) != problem["k"]:
        return False
    op, v, norm = linalg.aslinearoperator(a), vh.conj().T, problem["norm"]
    residual = np.vstack([op @ v - u * s, op.H @ u - v * s])
    return bool(
        np.abs(np.sort(s) - problem["values"]).max() <= 1e-9 * norm
        and np.linalg.norm(residual, axis=0).max() <= 1e-8 * norm
        and np.abs(vh @ v - np.eye(len(s))).max() <= 1e-6
    )


def _megabytes(field):
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) / 1024


def _settle():
    """Let BLAS restart its threads, and wait until they have stopped spinning.

    That happens once after a fork, when a limit is first set. Peers have theirs set
    before the fork, but jdsvds sets its own in every call.
    """
    with threadpool_limits(1, "blas"):
        time.sleep(SPIN_SECONDS)


def _repeat(call, is_right, pipe, settles):
    """Send the seconds and megabytes of each run, or what went wrong, until killed."""
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_LIMIT, MEMORY_LIMIT))
    warnings.simplefilter("ignore")
    if settles:
        _settle()
    held, memory = _megabytes("VmRSS"), None
    try:
        while True:
            start = time.perf_counter()
            answer = call()
            seconds = time.perf_counter() - start
            memory = memory or _megabytes("VmHWM") - held
            pipe.send((seconds, memory) if is_right(answer) else "wrong")
    except Exception as error:
        pipe.send(type(error).__name__)


def best_run(call, is_right, limit, threads=None, most=5, enough=3, settles=False):
    """Return the (seconds, megabytes) of the best run, or a word for the failure.

    Runs go on in a forked process until there are ``most``, or ``enough`` seconds.
    """
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=_repeat, args=(call, is_right, sender, settles))
    runs = []
    # A limit set after the fork would start OpenBLAS's threads, which spin a while.
    with threadpool_limits(threads):
        child.start()
        sender.close()
        try:
            while len(runs) < most and sum(seconds for seconds, _ in runs) < enough:
                if not receiver.poll(limit + settles * SPIN_SECONDS):
                    return min(runs, default=f">{limit:.3g}")
                if isinstance(outcome := receiver.recv(), str):
                    return outcome
                runs.append(outcome)
        except EOFError:
            return "died"
        finally:
            child.kill()
            child.join()
    return min(runs)


def measure(solver, a, problem, limit, threads, enough=3, settles=False):
    """Return a solver's best seconds on a problem, or a word for the failure."""
    call = partial(solver, a, problem["k"], problem["which"])
    judge = partial(is_right, a, problem)
    best = best_run(
        call,
        lambda answer: judge(*answer),
        limit,
        threads,
        enough=enough,
        settles=settles,
    )
    return best if isinstance(best, str) else best[0]


def _send(call, pipe):
    try:
        pipe.send(call())
    except Exception as error:
        pipe.send(type(error).__name__)


def in_child(call, limit):
    """Return what a call gives in a forked process, or a word for the failure."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=_send, args=(call, sender))
    child.start()
    sender.close()
    try:
        return receiver.recv() if receiver.poll(limit) else f">{limit:g} s"
    except EOFError:
        return "died"
    finally:
        child.kill()
        child.join()
