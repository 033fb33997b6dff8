"""The core's threads: they help, change no bit, and outlast what a process does."""

import os
import subprocess
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from checks import random_sparse
from numpy.testing import assert_allclose, assert_array_equal

pytestmark = pytest.mark.usefixtures("core")

A = random_sparse((20_000, 1000), per_row=20)
X = np.random.default_rng(0).random(1000)
# Only a deadlock waits this many seconds.
PATIENCE = 120
ON_LINUX = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")
UNSANITIZED = pytest.mark.skipif(
    "LD_PRELOAD" in os.environ, reason="a sanitizer needs its address space"
)


@pytest.fixture
def gram(core):
    none = np.empty(0)
    matrix = core.Sparse(A.data, A.indices, A.indptr, 1000, none, none, False, 1 << 25)

    def multiply(team):
        matrix.gram(team, X, image := np.empty(1000))
        return image

    return multiply


def python(script):
    """Run a script that has a matrix, a team and `gram`; return what it printed."""
    preamble = """
        import os, resource, threading, time
        import numpy as np
        from scipy import sparse
        from jdsvds._core import compiled
        A = sparse.random_array((9000, 500), density=0.05, rng=0).tocsr()
        def wrapped(columns):
            arrays, none = (A.data, A.indices, A.indptr), np.empty(0)
            return compiled.Sparse(*arrays, columns, none, none, False, 2**25)
        matrix, team = wrapped(500), compiled.Team(4)
        def gram(team=team):
            matrix.gram(team, np.ones(500), image := np.empty(500))
            return image.tobytes()
        def limit_memory(spare):
            pages = int(open("/proc/self/statm").read().split()[0])
            most = pages * resource.getpagesize() + spare
            resource.setrlimit(resource.RLIMIT_AS, (most, most))
    """
    code = textwrap.dedent(preamble) + textwrap.dedent(script)
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, timeout=PATIENCE
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@pytest.mark.parametrize("size", [2, 3, 8, 64])
def test_any_number_of_threads_help_and_repeat_their_bits(core, gram, size):
    team = core.Team(size)
    first = gram(team)
    assert_allclose(first, A.T @ (A @ X), rtol=1e-10)
    for _ in range(200):
        for _ in range(10):
            assert_array_equal(gram(team), first)
        team.disband()
        if team.parts_helped:
            break
    assert team.parts_helped


def test_overlapping_calls_may_share_a_team(core, gram):
    team = core.Team(3)
    with ThreadPoolExecutor(4) as pool:
        images = list(pool.map(gram, [team] * 40, timeout=PATIENCE))
    assert_array_equal(images, [gram(core.Team(3))] * 40)


@ON_LINUX
def test_idle_threads_sleep():
    script = """
        before = set(os.listdir("/proc/self/task"))
        gram()
        helpers = set(os.listdir("/proc/self/task")) - before
        paths = [f"/proc/self/task/{helper}/stat" for helper in helpers]
        while {open(path).read().split()[2] for path in paths} != {"S"}:
            time.sleep(0.01)
        print(len(helpers) >= 3)
    """
    assert python(script) == "True"


@ON_LINUX
def test_a_team_survives_a_fork():
    script = """
        expected = gram()
        if not (child := os.fork()):
            is_same = gram() == expected
            team.disband()
            os._exit(0 if is_same else 1)
        print(os.waitpid(child, 0)[1], gram() == expected)
    """
    assert python(script) == "0 True"


@ON_LINUX
@UNSANITIZED
def test_threads_that_cannot_start_are_not_missed():
    script = """
        expected, tasks = gram(), len(os.listdir("/proc/self/task"))
        limit_memory(1 << 20)
        late = compiled.Team(4)
        print(gram(late) == expected, len(os.listdir("/proc/self/task")) - tasks)
    """
    assert python(script) == "True 0"


@ON_LINUX
@UNSANITIZED
def test_a_failed_allocation_is_a_memory_error():
    script = """
        wide, x = wrapped(2**24), np.zeros(2**24)
        limit_memory(1 << 25)
        for call in lambda team: wide.gram(team, x, x), wide.sliced_gram_operator:
            try:
                call(team)
            except MemoryError:
                print("refused", end=" ")
    """
    assert python(script) == "refused refused"


def test_a_daemon_thread_in_a_kernel_does_not_spoil_the_exit():
    script = """
        def work():
            while True:
                gram()
        threading.Thread(target=work, daemon=True).start()
        time.sleep(0.1)
        print("done")
    """
    assert python(script) == "done"


def test_a_thread_that_outlives_the_main_one_can_solve():
    script = """
        from jdsvds import partial_svd
        def work():
            threading.main_thread().join()
            for B in A, A.toarray():
                alone, shared = (partial_svd(B, 2, workers=n, rng=0).s for n in (1, 2))
                print(np.allclose(alone, shared), end=" ")
        threading.Thread(target=work).start()
    """
    assert python(script) == "True True"


@ON_LINUX
def test_helpers_keep_off_the_processor_of_their_caller():
    if len(os.sched_getaffinity(0)) < 2:
        pytest.skip("needs two processors")
    script = """
        before, allowed = set(os.listdir("/proc/self/task")), os.sched_getaffinity(0)
        gram()
        helpers = set(os.listdir("/proc/self/task")) - before
        print([len(allowed - os.sched_getaffinity(int(x))) for x in helpers])
        assert os.sched_getaffinity(0) == allowed
    """
    assert python(script) == "[1, 1, 1]"
