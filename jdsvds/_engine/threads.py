"""The one place that sets BLAS threads and starts threads of our own."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

# With fewer entries than this each, waking a thread costs more than it saves.
DENSE_ENTRIES_PER_THREAD = 400_000


@cache
def _blas_libraries() -> list[Any]:
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


class _BlasLimit:
    """Hold BLAS to one thread during a call, and restore it afterwards.

    Threaded BLAS on skinny blocks is several times slower on a busy machine. The
    setting is global, and threadpoolctl may heed only the thread that first set it.
    So the first of several overlapping calls owns it, and the others leave it alone.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._owner: object = None
        self._outside: list[int] = []

    def acquire(self, caller: object) -> int | None:
        """Limit BLAS, and return the threads it had outside our calls."""
        with self._lock:
            if self._owner is None:
                self._outside = [lib.get_num_threads() for lib in _blas_libraries()]
                self._owner = caller
                self._set(1)
            return min(self._outside, default=None)

    def allow(self, caller: object, threads: int) -> None:
        if self._owner is caller:
            self._set(threads)

    def release(self, caller: object) -> None:
        with self._lock:
            if self._owner is caller:
                self._restore()

    def reset_after_fork(self) -> None:
        """Forget the call of a thread that a forked child does not have."""
        self._lock = threading.Lock()
        if self._owner is not None:
            self._restore()

    def _set(self, threads: int) -> None:
        for library in _blas_libraries():
            library.set_num_threads(threads)

    def _restore(self) -> None:
        for library, threads in zip(_blas_libraries(), self._outside, strict=True):
            library.set_num_threads(threads)
        self._owner = None


_BLAS = _BlasLimit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_BLAS.reset_after_fork)


def _available_cpus() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Team:
    """The threads of one call."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._pool: ThreadPoolExecutor | None = None

    def map(
        self, function: Callable[[Item], Result], items: Sequence[Item]
    ) -> list[Result]:
        """Apply a function to each item at once; the caller's thread takes one."""
        if len(items) == 1:
            return [function(items[0])]
        if self._pool is None:
            self._pool = ThreadPoolExecutor(max(self.size - 1, 1), "jdsvds")
        others = [self._pool.submit(function, item) for item in items[1:]]
        return [function(items[0]), *(other.result() for other in others)]

    def split(self, rows: int, entries: int) -> list[slice]:
        """Return a run of rows for each thread that this many entries can keep busy."""
        count = max(min(self.size, entries // DENSE_ENTRIES_PER_THREAD), 1)
        return [slice(rows * i // count, rows * (i + 1) // count) for i in range(count)]

    def with_blas(self, function: Callable[..., Result], *arguments: Any) -> Result:
        """Call a function that is heavy enough to gain from threaded BLAS."""
        _BLAS.allow(self, self.size)
        try:
            return function(*arguments)
        finally:
            _BLAS.allow(self, 1)

    def disband(self) -> None:
        if self._pool is not None:
            self._pool.shutdown()


@contextmanager
def working_team(workers: int | None) -> Iterator[Team]:
    """Provide threads for one call, and leave none behind, nor a changed limit."""
    team = Team(1)
    try:
        blas_threads = _BLAS.acquire(team)
        cpus = _available_cpus()
        team.size = workers or min(cpus, blas_threads or cpus)
        yield team
    finally:
        _BLAS.release(team)
        team.disband()
