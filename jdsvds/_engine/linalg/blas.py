"""The one place that sets the threads of BLAS, through threadpoolctl.

Threaded BLAS on skinny blocks is several times slower on a busy machine, so a call
holds it to one thread. Calls overlap, so the holders are counted, and the last restores
the limit. One that somebody else sets meanwhile stands.
"""

import os
import re
import threading
from collections.abc import Callable
from functools import cache
from typing import Any

import threadpoolctl

# From this release on, threadpoolctl limits MKL and OpenMP for the calling thread only.
PER_THREAD_RELEASE = 3, 7


class _Library:
    def __init__(self, controller: Any, no_limit: Any) -> None:
        self._controller, self._no_limit = controller, no_limit
        self.get: Callable[[], int] = controller.get_num_threads
        self._is_mkl = controller.internal_api == "mkl"
        on_openmp = (
            controller.internal_api == "openblas"
            and controller.threading_layer == "openmp"
        )
        release = tuple(map(int, re.findall(r"\d+", threadpoolctl.__version__)))
        self.per_thread = (self._is_mkl or on_openmp) and release >= PER_THREAD_RELEASE

    def set(self, threads: int) -> None:
        # Since threadpoolctl 3.8 the thread that sets OpenBLAS controls it, and all
        # others are ignored, until that thread leaves its outermost limiter.
        with self._no_limit:
            self._controller.set_num_threads(threads)

    def take_control(self) -> None:
        if hasattr(self._controller, "clear_controlling_thread"):
            self._controller.clear_controlling_thread(force=True)

    def restore(self, threads: int) -> None:
        if self._is_mkl and self.per_thread:
            # Zero lifts a thread's own limit, which would override MKL's global one.
            self.set(0)
        if self.get() != threads:
            self.set(threads)


@cache
def _libraries() -> list[_Library]:
    found = threadpoolctl.ThreadpoolController().select(user_api="blas")
    no_limit = found.select(user_api=[]).limit()
    return [_Library(x, no_limit) for x in found.lib_controllers if x.get_num_threads()]


class _Limit:
    """One library's limit, from the first call that holds it until the last."""

    def __init__(self, library: _Library) -> None:
        self._library, self._first_thread = library, threading.get_ident()
        self._outside = self._written = library.get()
        self._has_written = False
        # The threads that each holder wants. The most modest prevails.
        self.wishes: dict[object, int] = {}

    def outside(self) -> int:
        """Return the limit that would be in force without our calls."""
        now = self._library.get()
        return self._outside if now == self._written else now

    def apply(self) -> None:
        library, wanted = self._library, min(self.wishes.values(), default=None)
        is_last = wanted is None and self._has_written
        # A value that we did not write is someone else's limit.
        if (
            wanted in (None, self._written) and not is_last
        ) or library.get() != self._written:
            return
        if self._has_written and threading.get_ident() != self._first_thread:
            # The first holder's thread may still control the limit, after its call.
            library.take_control()
        try:
            if wanted is None:
                library.restore(self._outside)
            else:
                library.set(wanted)
        finally:
            # The library may cap the number, and threadpoolctl may ignore us.
            self._written = library.get()
            if not self._has_written and self._written != self._outside:
                self._has_written, self._first_thread = True, threading.get_ident()


# Re-entrant, because a signal handler or a finaliser may make a call or fork.
_LOCK = threading.RLock()
# By library and, where each thread has a limit of its own, by thread.
_LIMITS: dict[tuple[int, int | None], _Limit] = {}


def hold(caller: object) -> int | None:
    """Limit BLAS to one thread; return its limit outside our calls, if it is found."""
    with _LOCK:
        outside = []
        for index, library in enumerate(_libraries()):
            key = index, threading.get_ident() if library.per_thread else None
            limit = _LIMITS[key] = _LIMITS.get(key) or _Limit(library)
            outside.append(limit.outside())
            limit.wishes[caller] = 1
            limit.apply()
        return min(outside, default=None)


def allow(caller: object, threads: int) -> None:
    """Change what a holder wants."""
    with _LOCK:
        for limit in _limits_in_reach().values():
            if caller in limit.wishes:
                limit.wishes[caller] = threads
                limit.apply()


def release(caller: object) -> None:
    """End a hold. The last to end restores the limit."""
    with _LOCK:
        for key, limit in _limits_in_reach().items():
            limit.wishes.pop(caller, None)
            limit.apply()
            if not limit.wishes:
                del _LIMITS[key]


def is_limited_per_thread() -> bool:
    return any(library.per_thread for library in _libraries())


def inheritance() -> Callable[[], None]:
    """Return a function that gives a new thread the limits of this one."""
    limits = [
        (library, library.get()) for library in _libraries() if library.per_thread
    ]

    def inherit() -> None:
        for library, threads in limits:
            library.set(threads)

    return inherit


def _limits_in_reach() -> dict[tuple[int, int | None], _Limit]:
    scopes = None, threading.get_ident()
    return {key: limit for key, limit in _LIMITS.items() if key[1] in scopes}


def _release_in_child() -> None:
    """End every hold, since a forked child will not finish its parent's calls."""
    try:
        for limit in _limits_in_reach().values():
            limit.wishes.clear()
            limit.apply()
        _LIMITS.clear()
    finally:
        _LOCK.release()


if hasattr(os, "register_at_fork"):
    # A fork in mid-change would copy our lock and threadpoolctl's as held.
    os.register_at_fork(
        before=_LOCK.acquire,
        after_in_parent=_LOCK.release,
        after_in_child=_release_in_child,
    )
