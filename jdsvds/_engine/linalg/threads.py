"""The threads of one call."""

import os
import weakref
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any, TypeVar

from ..._core import compiled
from . import blas
from .cpus import available_cpus
from .interrupts import ThreadBound

Item = TypeVar("Item")
Result = TypeVar("Result")

# With fewer entries than this each, waking a thread costs more than it saves.
DENSE_ENTRIES_PER_THREAD = 400_000


class ThreadPool:
    """The threads of one call, started when they are first needed."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._blas_threads = 1
        self._kept: list[weakref.ref[ThreadBound[Any]]] = []

    @cached_property
    def team(self) -> "compiled.Team":
        """As many threads inside the compiled core, which sleep while these work."""
        return compiled.Team(self.size)

    def map(
        self, function: Callable[[Item], Result], items: Sequence[Item]
    ) -> list[Result]:
        """Apply a function to each item at once; the caller's thread takes one."""
        if len(items) <= 1 or self.size == 1:
            return [function(item) for item in items]
        others = [self._begin(partial(function, item)) for item in items[1:]]
        return [function(items[0]), *(finish() for finish in others)]

    def _begin(self, task: Callable[[], Result]) -> Callable[[], Result]:
        """Hand a task to another thread, and return what gives its result."""
        try:
            return self._executor.submit(task).result
        except RuntimeError as error:
            # Once the main thread has ended, an executor takes no work.
            if "shutdown" not in str(error):
                raise
            return task

    @cached_property
    def _executor(self) -> ThreadPoolExecutor:
        return ThreadPoolExecutor(self.size - 1, "jdsvds", blas.inheritance())

    def threads_for(self, entries: int) -> int:
        """Return how many threads this many entries can keep busy."""
        return max(min(self.size, entries // DENSE_ENTRIES_PER_THREAD), 1)

    def split(self, rows: int, entries: int) -> list[slice]:
        """Return a run of rows for each of those threads."""
        count = self.threads_for(entries)
        return [slice(rows * i // count, rows * (i + 1) // count) for i in range(count)]

    def with_blas(self, function: Callable[..., Result], *arguments: Any) -> Result:
        """Call a function that is heavy enough to gain from threaded BLAS."""
        if self._blas_threads == self.size:
            return function(*arguments)
        try:
            self._blas_threads = self.size
            blas.allow(self, self.size)
            return function(*arguments)
        finally:
            self._blas_threads = 1
            blas.allow(self, 1)

    def keep(
        self, function: Callable[..., Result], *arguments: Any
    ) -> ThreadBound[Result]:
        """Return a ``ThreadBound`` that is closed with this pool at the latest.

        A traceback or a reference cycle would otherwise keep its thread alive.
        """
        bound = ThreadBound(function, *arguments)
        self._kept.append(weakref.ref(bound))
        return bound

    def close(self) -> None:
        """End the threads. Later work would start new ones."""
        while self._kept:
            if (bound := self._kept.pop()()) is not None:
                bound.close()
        if "_executor" in vars(self):
            vars(self).pop("_executor").shutdown()
        if "team" in vars(self):
            self.team.disband()


@contextmanager
def thread_pool(
    workers: int | None, earlier: ThreadPool | None = None
) -> Iterator[ThreadPool]:
    """Provide threads for one call, and leave none behind, nor a changed limit.

    An earlier call's pool can serve again, perhaps with another size.
    """
    pool = earlier or ThreadPool(1)
    try:
        blas_threads, cpus = blas.hold(pool), available_cpus()
        # Threads beyond the CPUs only wait for each other, and BLAS's spin as they do.
        size = min(workers or blas_threads or _openmp_limit() or cpus, cpus)
        if size != pool.size:
            vars(pool).pop("team", None)
        pool.size = size
        yield pool
    finally:
        blas.release(pool)
        pool.close()


def _openmp_limit() -> int | None:
    """Return the limit by which joblib, Dask and schedulers share out the CPUs."""
    # A list gives one limit for each level of nesting.
    outermost = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return int(outermost) if outermost.isdecimal() else None
