"""The engine keeps within the process's memory and CPUs, and shares BLAS politely."""

import ctypes
import math
import mmap
import os
import signal
import subprocess
import sys
import textwrap
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import threadpoolctl
from threadpoolctl import ThreadpoolController, threadpool_limits

from jdsvds._engine.linalg import blas, cgroups, cpus, memory, threads
from jdsvds._engine.linalg.cpus import available_cpus
from jdsvds._engine.linalg.interrupts import ThreadBound, interruptibly
from jdsvds._engine.linalg.memory import available_memory, require_memory
from jdsvds._engine.linalg.threads import ThreadPool, thread_pool

pytestmark = pytest.mark.blas_threads

MIB, GIB = 1 << 20, 1 << 30
PHYSICAL, CPUS = 64 * GIB, 8
# Only a deadlock waits this many seconds.
PATIENCE = 60
BLAS = ThreadpoolController().select(user_api="blas")

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX")


WITH_SUPERLU = """
    import os, signal, threading, time, warnings
    from scipy import sparse
    from scipy.sparse.linalg import splu
    from jdsvds._engine.linalg.interrupts import ThreadBound, interruptibly

    warnings.simplefilter("ignore", DeprecationWarning)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    A = sparse.diags_array([1.0, 4, 1], offsets=[-1, 0, 1], shape=(60, 60))
    A = sparse.kronsum(A, A, "csc")

    def press_ctrl_c():
        # Once the caller waits, and to this thread, so that it is not woken.
        time.sleep(0.05)
        signal.pthread_kill(threading.get_ident(), signal.SIGINT)
"""


def run_alone(*scripts):
    return subprocess.run(
        [sys.executable, "-c", "".join(map(textwrap.dedent, scripts))],
        cwd=Path(__file__).parents[3],
        capture_output=True,
        text=True,
        timeout=PATIENCE,
        check=False,
    )


@pytest.fixture(autouse=True)
def _no_thread_is_left_behind():
    before = set(threading.enumerate())
    yield
    assert set(threading.enumerate()) <= before


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Provide a function that puts this process in made-up control groups."""
    monkeypatch.setattr(cgroups, "PROCESS", tmp_path)
    monkeypatch.setattr(memory, "_physical_memory", lambda: PHYSICAL)
    monkeypatch.setattr(memory, "_rlimit_room", list)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(CPUS), raising=False)
    limits = cgroups.remembered(memory._find_group_limits)
    monkeypatch.setattr(memory, "_group_limits", limits)
    monkeypatch.setattr(cpus, "_quota", cgroups.remembered(cpus._find_quota))

    def confine(version, files, own="/jobs/ours", mounted="/"):
        if version == 1:
            membership, system = f"4:cpu,memory:{own}\n0::/", "cgroup x rw,cpu,memory"
        else:
            membership, system = f"0::{own}", "cgroup2 x rw"
        (tmp_path / "cgroup").write_text(membership)
        (tmp_path / "mountinfo").write_text(
            "1 0 8:1 / / rw - ext4 /dev/root rw\n"
            f"2 1 0:2 {mounted} {tmp_path}/all\\040groups rw shared:1 - {system}\n"
        )
        for name, content in files.items():
            path = tmp_path / "all groups" / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(f"{content}\n")

    return confine


@posix_only
class TestControlGroups:
    def test_none(self, machine):
        assert (available_memory(), available_cpus()) == (PHYSICAL, CPUS)

    @pytest.mark.parametrize(
        ("version", "files"),
        [
            (2, {"memory.max": "max", "memory.current": GIB, "cpu.max": "max 1000"}),
            (1, {"memory.limit_in_bytes": PHYSICAL, "memory.usage_in_bytes": GIB}),
            (1, {"cpu.cfs_quota_us": -1, "cpu.cfs_period_us": 1000}),
            (2, {"memory.max": "", "memory.stat": "", "cpu.max": "1 0"}),
        ],
    )
    def test_use_without_a_limit_does_not_count(self, machine, version, files):
        machine(version, files)
        assert (available_memory(), available_cpus()) == (PHYSICAL, CPUS)

    @pytest.mark.parametrize("limit", ["memory.max", "memory.high"])
    def test_version_2_less_what_cannot_be_reclaimed(self, machine, limit):
        stat = "file 99\nactive_file 10\ninactive_file 20\nslab_reclaimable 5"
        files = {limit: 1000, "memory.current": 300, "memory.stat": stat}
        machine(2, {f"jobs/ours/{name}": text for name, text in files.items()})
        assert available_memory() == 735

    def test_version_1_less_what_cannot_be_reclaimed(self, machine):
        stat = "active_file 1\ntotal_active_file 10\ntotal_inactive_file 20"
        files = {"limit_in_bytes": 1000, "usage_in_bytes": 300, "stat": stat}
        machine(1, {f"jobs/ours/memory.{name}": text for name, text in files.items()})
        assert available_memory() == 730

    @pytest.mark.parametrize(("used", "left"), [(1900, 100), (2100, 0)])
    def test_ancestor_that_others_have_filled(self, machine, used, left):
        files = {"ours/memory.max": 1000, "memory.max": 2000, "memory.current": used}
        machine(2, {f"jobs/{name}": text for name, text in files.items()})
        assert available_memory() == left

    def test_ancestor_hidden_from_a_container(self, machine):
        machine(1, {"memory.stat": "hierarchical_memory_limit 500"}, mounted="/jobs")
        assert available_memory() == 500

    def test_container_that_mounts_a_branch(self, machine):
        machine(2, {"ours/memory.max": 500, "jobs/memory.max": 1}, mounted="/jobs")
        assert available_memory() == 500

    @pytest.mark.parametrize(("own", "mounted"), [("/a", "/b"), ("/../a", "/")])
    def test_limit_of_another_branch(self, machine, own, mounted):
        machine(2, {"memory.max": 500}, own, mounted)
        assert available_memory() == PHYSICAL

    def test_use_is_read_at_once_and_limits_in_time(self, machine, monkeypatch):
        clock = SimpleNamespace(monotonic=lambda: 0)
        monkeypatch.setattr(cgroups, "time", clock)
        machine(2, {"memory.max": 500})
        assert available_memory() == 500
        machine(2, {"memory.max": 900, "memory.current": 100})
        assert available_memory() == 400
        clock.monotonic = lambda: cgroups.REFRESH_SECONDS
        assert available_memory() == 800

    @pytest.mark.parametrize(
        ("version", "files", "expected"),
        [
            (2, {"jobs/ours/cpu.max": "250 100"}, 3),
            (2, {"jobs/ours/cpu.max": "10 100"}, 1),
            (2, {"jobs/ours/cpu.max": "9900 100"}, CPUS),
            (2, {"jobs/ours/cpu.max": "400 100", "jobs/cpu.max": "200 100"}, 2),
            (1, {"jobs/cpu.cfs_quota_us": 200, "jobs/cpu.cfs_period_us": 100}, 2),
        ],
    )
    def test_cpu_quota(self, machine, version, files, expected):
        machine(version, files)
        with thread_pool(100) as pool:
            assert pool.size == expected


class TestMemory:
    @linux_only
    def test_rlimits_set_between_calls(self):
        done = run_alone("""
            import mmap, resource
            import numpy as np
            from jdsvds._engine.linalg.memory import available_memory

            room = 200 << 20
            for kind, column in (resource.RLIMIT_AS, 0), (resource.RLIMIT_DATA, 5):
                assert available_memory() > room
                before = resource.getrlimit(kind)
                pages = int(open("/proc/self/statm").read().split()[column])
                resource.setrlimit(kind, (pages * mmap.PAGESIZE + room, before[1]))
                assert 0.9 * room < available_memory() <= room
                block = np.empty(int(0.9 * available_memory()), np.uint8)
                assert available_memory() < 0.2 * room
                del block
                resource.setrlimit(kind, before)
        """)
        assert (done.returncode, done.stderr) == (0, "")

    @pytest.mark.parametrize(
        ("physical", "commit", "virtual", "expected"),
        [(8, 20, 99, 8), (8, 4, 99, 4), (8, 20, 2, 2), (0, 0, 0, math.inf)],
    )
    def test_windows(self, monkeypatch, physical, commit, virtual, expected):
        def report(status):
            words = ctypes.cast(status, ctypes.POINTER(ctypes.c_uint64 * 8)).contents
            assert words[0] == 64
            words[1:] = physical, 1, commit, 1, 999, virtual, 0
            return physical > 0

        windows = SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=report))
        monkeypatch.setattr(ctypes, "windll", windows, raising=False)
        monkeypatch.setattr(memory, "sys", SimpleNamespace(platform="win32"))
        assert available_memory() == expected

    @pytest.mark.parametrize(
        ("platform", "pages", "failure", "expected"),
        [
            ("darwin", 5, 0, 5 * mmap.PAGESIZE),
            ("darwin", None, 0, GIB),
            ("darwin", None, -1, math.inf),
            ("other", -1, 0, math.inf),
        ],
    )
    def test_physical_memory(self, monkeypatch, platform, pages, failure, expected):
        def sysconf(name):
            if pages is None:
                raise ValueError(name)
            return pages

        def sysctlbyname(name, total, *_):
            total[0] = {b"hw.memsize": GIB}[name]
            return failure

        library = SimpleNamespace(sysctlbyname=sysctlbyname)
        monkeypatch.setattr(ctypes, "CDLL", lambda _: library)
        monkeypatch.setattr(memory, "os", SimpleNamespace(sysconf=sysconf))
        monkeypatch.setattr(memory, "sys", SimpleNamespace(platform=platform))
        assert memory._physical_memory.__wrapped__() == expected

    def test_refusal_gives_both_sizes(self, monkeypatch):
        monkeypatch.setattr(memory, "available_memory", lambda: 300 * MIB)
        require_memory(300 * MIB, "It", "Ask for less.")
        with pytest.raises(MemoryError, match=r"It .* 1\.5 GiB, .* 300 MiB\. Ask"):
            require_memory(1.5 * GIB, "It", "Ask for less.")

    def test_small_request_needs_no_look(self, monkeypatch):
        monkeypatch.setattr(memory, "available_memory", None)
        require_memory(MIB, "It", "Ask for less.")


def limit():
    (threads,) = {library.num_threads for library in BLAS.lib_controllers}
    return threads


@contextmanager
def other_thread():
    """Provide functions that enter a context on another thread, and leave it there."""
    with ThreadPoolExecutor(1) as other:
        stack = ExitStack()

        def enter(make, *arguments):
            return other.submit(lambda: stack.enter_context(make(*arguments))).result()

        def leave():
            other.submit(stack.close).result()

        try:
            yield enter, leave
        finally:
            leave()


@pytest.fixture
def many_cpus(monkeypatch):
    monkeypatch.setattr(threads, "available_cpus", lambda: CPUS)


@pytest.mark.skipif(
    {(lib["internal_api"], lib.get("threading_layer")) for lib in BLAS.info()}
    != {("openblas", "pthreads")},
    reason="needs a BLAS with one limit for the whole process",
)
@pytest.mark.usefixtures("many_cpus")
class TestSharedBlas:
    @pytest.fixture(autouse=True)
    def _four_threads(self):
        # Leaving a limiter, even of nothing, lets other threads set the limit.
        with BLAS.select(user_api=[]).limit():
            original = BLAS.limit(limits=4)
        yield
        with original:
            pass

    def test_limit_in_and_after_a_call(self):
        with thread_pool(None) as pool:
            assert (pool.size, limit(), pool.with_blas(limit), limit()) == (4, 1, 4, 1)
        assert limit() == 4

    def test_with_blas_nests(self):
        with thread_pool(3) as pool:
            assert pool.with_blas(lambda: (pool.with_blas(limit), limit())) == (3, 3)
            with pytest.raises(ZeroDivisionError):
                pool.with_blas(divmod, 1, 0)
            assert limit() == 1

    def test_pool_made_directly_leaves_blas_alone(self):
        assert ThreadPool(1).with_blas(limit) == 4
        with thread_pool(3):
            assert (ThreadPool(2).with_blas(limit), limit()) == (1, 1)

    def test_limit_after_another_threads_call(self):
        with other_thread() as (enter, leave):
            enter(thread_pool, None)
            leave()
            with threadpool_limits(2):
                assert limit() == 2

    def test_limit_within_another_threads_call(self):
        with other_thread() as (enter, _):
            enter(thread_pool, None)
            with threadpool_limits(2):
                assert limit() == 2
        assert limit() == 4

    def test_limit_that_outlasts_a_call(self):
        with other_thread() as (enter, leave):
            pool = enter(thread_pool, None)
            with threadpool_limits(2):
                assert pool.with_blas(limit) == 2
                leave()
                assert limit() == 2

    @pytest.mark.skipif(
        not hasattr(threadpoolctl.OpenBLASController, "clear_controlling_thread"),
        reason="older threadpoolctl cannot tell another thread's 1 from ours",
    )
    def test_limit_of_one_that_outlasts_a_call(self):
        with other_thread() as (enter, leave):
            enter(thread_pool, None)
            with threadpool_limits(1):
                leave()
                assert limit() == 1

    def test_limit_that_ends_during_a_call(self):
        with other_thread() as (enter, leave):
            enter(threadpool_limits, 2)
            with thread_pool(None) as pool:
                assert pool.size == 2
                leave()
        assert limit() == 4

    def test_limit_set_by_a_callback(self):
        with thread_pool(None), threadpool_limits(2), thread_pool(None) as inner:
            assert inner.size == 2
        assert limit() == 4

    def test_last_of_overlapping_calls_restores(self):
        with other_thread() as (enter, leave):
            enter(thread_pool, None)
            with thread_pool(None) as pool:
                assert (pool.size, pool.with_blas(limit)) == (4, 1)
                leave()
                assert (limit(), pool.with_blas(limit)) == (1, 4)
        assert limit() == 4

    def test_last_call_restores_a_limit_that_the_first_owns(self):
        with threadpool_limits(3), other_thread() as (enter, leave):
            with thread_pool(None):
                enter(thread_pool, None)
            leave()
            assert limit() == 3

    @linux_only
    @pytest.mark.filterwarnings("ignore:.*fork.*may lead to deadlocks")
    def test_fork_during_another_threads_call(self):
        with other_thread() as (enter, _):
            enter(thread_pool, None)
            if not (child := os.fork()):
                seen = []
                try:
                    with other_thread() as (enter_in_child, _):
                        seen += limit(), enter_in_child(thread_pool, None).size, limit()
                finally:
                    os._exit(seen != [4, 4, 1] or limit() != 4)
            assert (os.waitpid(child, 0)[1], limit()) == (0, 1)


@pytest.mark.usefixtures("many_cpus")
class TestOtherBlas:
    @pytest.fixture(params=["mkl", "openblas"])
    def local(self, request, monkeypatch):
        """A BLAS with a limit for each thread, or else a global one as in MKL."""

        class Local(threading.local):
            threads = 0

        state, shared = Local(), SimpleNamespace(threads=4)
        controller = SimpleNamespace(
            internal_api=request.param,
            threading_layer="openmp",
            get_num_threads=lambda: state.threads or shared.threads,
            set_num_threads=lambda n: setattr(state, "threads", n),
        )
        monkeypatch.setattr(threadpoolctl, "__version__", "3.7.0")
        library = blas._Library(controller, ExitStack())
        monkeypatch.setattr(blas, "_libraries", lambda: [library])
        self.shared, self.state = shared, state
        return controller.get_num_threads

    @pytest.mark.parametrize("local", ["mkl"], indirect=True)
    @pytest.mark.parametrize(("own", "after"), [(0, 2), (3, 3)])
    def test_mkls_global_limit_still_works_after_a_call(self, local, own, after):
        self.state.threads = own
        with thread_pool(None):
            assert local() == 1
        self.shared.threads = 2
        assert local() == after

    def test_each_thread_restores_its_own_limit(self, local):
        with other_thread() as (enter, _):
            with thread_pool(None):
                assert enter(thread_pool, None).size == 4
                assert local() == 1
            assert local() == 4

    def test_our_threads_inherit_the_limit(self, local):
        with thread_pool(3) as pool:
            assert pool.map(lambda _: local(), range(3)) == [1, 1, 1]
            assert interruptibly(local) == 1
            assert pool.with_blas(interruptibly, local) == 3

    @pytest.mark.parametrize(
        ("text", "size"),
        [("3", 3), (" 2,4", 2), ("99", CPUS), ("", CPUS), ("0", CPUS), ("x", CPUS)],
    )
    def test_omp_num_threads_where_none_is_found(self, monkeypatch, text, size):
        monkeypatch.setattr(blas, "_libraries", list)
        monkeypatch.setenv("OMP_NUM_THREADS", text)
        with thread_pool(None) as default, thread_pool(5) as chosen:
            assert (default.size, chosen.size) == (size, 5)


class Witness:
    """Notes the threads on which it is made and freed."""

    def __init__(self, seen):
        self.seen = seen
        seen.append(threading.current_thread())

    def __del__(self):
        self.seen.append(threading.current_thread())


class TestInterruptibly:
    def test_result_and_exception(self):
        assert interruptibly(divmod, 7, 2) == (3, 1)
        with pytest.raises(ZeroDivisionError):
            interruptibly(divmod, 7, 0)

    def test_only_the_main_thread_needs_another(self):
        assert interruptibly(threading.current_thread).daemon
        with ThreadPoolExecutor(1) as other:
            used = other.submit(interruptibly, threading.get_ident).result()
            assert used == other.submit(threading.get_ident).result()

    def test_no_room_for_a_thread(self, monkeypatch):
        def refuse(thread):
            raise RuntimeError("can't start new thread")

        monkeypatch.setattr(threading.Thread, "start", refuse)
        assert interruptibly(threading.get_ident) == threading.get_ident()

    @pytest.mark.skipif(np.__version__ < "2", reason="the state is not in the context")
    def test_error_state_is_the_callers(self):
        with np.errstate(over="raise"):
            assert interruptibly(np.geterr)["over"] == "raise"

    def test_result_is_freed_by_the_thread_that_made_it(self):
        seen = []
        bound = ThreadBound(Witness, seen)
        assert bound.value.seen is seen
        assert seen[0].is_alive()
        del bound
        assert seen == [seen[0]] * 2

    def test_arguments_are_not_kept(self):
        seen = []
        bound = ThreadBound(id, Witness(seen))
        assert len(seen) == 2
        bound.close()

    def test_pool_frees_what_is_still_held(self):
        seen = []
        with thread_pool(1) as pool:
            bound = pool.keep(Witness, seen)
        assert seen == [seen[0]] * 2
        del bound

    @posix_only
    def test_superlu_through_a_fork_and_ctrl_c_then_exit(self):
        done = run_alone(
            WITH_SUPERLU,
            """
            kept = ThreadBound(splu, A)
            if not (child := os.fork()):
                os._exit(int(abs(A @ kept.value.solve(A.diagonal()) - 8).max() > 1e-9))
            assert os.waitpid(child, 0)[1] == 0

            def work():
                press_ctrl_c()
                # The main thread counts as stopped once the exit has begun.
                threading.main_thread().join()
                time.sleep(0.2)
                print("finished")

            try:
                interruptibly(work)
            except KeyboardInterrupt:
                print("interrupted")
            """,
        )
        assert (done.returncode, done.stderr) == (0, "")
        assert done.stdout.split() == ["interrupted", "finished"]

    @posix_only
    def test_ctrl_c_ends_a_script_with_superlu_at_work(self):
        done = run_alone(
            WITH_SUPERLU,
            """
            def work():
                factors = splu(A)
                press_ctrl_c()
                while True:
                    factors = splu(A)

            interruptibly(work)
            """,
        )
        assert done.returncode == -signal.SIGINT
        assert done.stderr.endswith("KeyboardInterrupt\n")
