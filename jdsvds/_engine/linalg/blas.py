"""The one place that sets the threads of BLAS.

Threaded BLAS on skinny blocks is several times slower on a busy machine, so a call
holds it to one thread. The setting is not ours alone: other calls overlap, and other
threads enter and leave ``threadpool_limits`` meanwhile.
"""

import ctypes
import os
import re
import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, TypeAlias

import threadpoolctl

Setter: TypeAlias = Callable[[int], object]

# From this release on, threadpoolctl limits MKL for the calling thread only.
LOCAL_MKL_RELEASE = 3, 7
# The wheels of NumPy and SciPy rename OpenBLAS's symbols.
OPENBLAS_SETTERS = [
    f"{prefix}openblas_set_num_threads{suffix}"
    for prefix in ("", "scipy_")
    for suffix in ("", "64_", "_64")
]


@dataclass(frozen=True)
class _Library:
    get: Callable[[], int]
    set: Setter
    # Like ``set``, but even while threadpoolctl heeds only some other thread.
    force: Setter
    per_thread: bool


@cache
def _libraries() -> list[_Library]:
    found = threadpoolctl.ThreadpoolController().select(user_api="blas")
    no_limit = found.select(user_api=[]).limit()
    return [
        _library(controller, no_limit)
        for controller in found.lib_controllers
        if controller.get_num_threads()
    ]


def _library(controller: Any, no_limit: Any) -> _Library:
    def set_threads(threads: int) -> None:
        # Since threadpoolctl 3.8 the thread that sets OpenBLAS owns it, and all
        # others are ignored, until that thread leaves its outermost limiter.
        with no_limit:
            controller.set_num_threads(threads)

    kind, symbols = controller.internal_api, controller.dynlib
    on_openmp = kind == "openblas" and controller.threading_layer == "openmp"
    if on_openmp and hasattr(symbols, "omp_set_num_threads"):
        # It obeys each thread's OpenMP limit, which older threadpoolctl cannot read.
        set_local = symbols.omp_set_num_threads
        return _Library(symbols.omp_get_max_threads, set_local, set_local, True)
    release = tuple(map(int, re.findall(r"\d+", threadpoolctl.__version__)))
    per_thread = kind == "mkl" and release >= LOCAL_MKL_RELEASE
    names = OPENBLAS_SETTERS if kind == "openblas" else []
    setters = (getattr(symbols, name) for name in names if hasattr(symbols, name))
    force = next(setters, set_threads)
    plain: Setter = set_threads
    if kind == "openblas" and controller.threading_layer == "pthreads":
        plain, force = (_without_waking(symbols, x) for x in (plain, force))
    return _Library(controller.get_num_threads, plain, force, per_thread)


def _without_waking(symbols: Any, set_threads: Setter) -> Setter:
    """Return a setter that leaves OpenBLAS's threads down if a fork has ended them.

    Its own would start them, and they spin for a tenth of a second, which doubles the
    time of short calls in a forked worker. Otherwise all that it does is this store.
    """
    try:
        is_running, limit, most = (
            ctypes.c_int.in_dll(symbols, f"blas_{name}")
            for name in ("server_avail", "cpu_number", "num_threads")
        )
    except ValueError:
        return set_threads

    def set_quietly(threads: int) -> None:
        if is_running.value or threads > most.value:
            set_threads(threads)
        else:
            limit.value = threads

    return set_quietly


class _Setting:
    """One library's limit, from the first call that holds it until the last."""

    def __init__(self, library: _Library) -> None:
        self._library = library
        self._outside = self._written = library.get()
        self._first_writer: int | None = None
        self.wishes: dict[object, int] = {}

    def outside(self) -> int:
        """Return the limit that would be in force without our calls."""
        now = self._library.get()
        return self._outside if now == self._written else now

    def apply(self) -> None:
        wanted = min(self.wishes.values(), default=self._outside)
        # A value that we did not write is someone else's limit, and stands.
        if wanted == self._written or self._library.get() != self._written:
            return
        # The thread that lowered the limit may own it, and leave its call before us.
        thread = threading.get_ident()
        is_heir = self._first_writer not in (None, thread)
        try:
            (self._library.force if is_heir else self._library.set)(wanted)
        finally:
            # The library may cap the number, and threadpoolctl may ignore us.
            self._written = self._library.get()
            if self._first_writer is None and self._written != self._outside:
                self._first_writer = thread


# Re-entrant, because a signal handler or a finaliser may make a call or fork.
_LOCK = threading.RLock()
# By library and, where each thread has a limit of its own, by thread.
_SETTINGS: dict[tuple[int, int | None], _Setting] = {}


def hold(caller: object) -> int | None:
    """Limit BLAS to one thread; return its limit outside our calls, if it is found."""
    with _LOCK:
        outside = []
        for index, library in enumerate(_libraries()):
            key = index, threading.get_ident() if library.per_thread else None
            setting = _SETTINGS[key] = _SETTINGS.get(key) or _Setting(library)
            outside.append(setting.outside())
            setting.wishes[caller] = 1
            setting.apply()
        return min(outside, default=None)


def allow(caller: object, threads: int) -> None:
    """Change what a holder wants. Of overlapping calls, the most modest prevails."""
    with _LOCK:
        for setting in _settings_in_reach().values():
            if caller in setting.wishes:
                setting.wishes[caller] = threads
                setting.apply()


def release(caller: object) -> None:
    """End a hold. The last to end restores the limit."""
    with _LOCK:
        for key, setting in _settings_in_reach().items():
            setting.wishes.pop(caller, None)
            setting.apply()
            if not setting.wishes:
                del _SETTINGS[key]


def is_limited_per_thread() -> bool:
    return any(library.per_thread for library in _libraries())


def inheritance() -> Callable[[], None]:
    """Return a function that gives a new thread the limits of this one."""
    limits = [partial(lib.set, lib.get()) for lib in _libraries() if lib.per_thread]

    def inherit() -> None:
        for set_limit in limits:
            set_limit()

    return inherit


def _settings_in_reach() -> dict[tuple[int, int | None], _Setting]:
    scopes = None, threading.get_ident()
    return {key: setting for key, setting in _SETTINGS.items() if key[1] in scopes}


def _release_in_child() -> None:
    """End every hold, since a forked child will not finish its parent's calls."""
    try:
        for setting in _settings_in_reach().values():
            setting.wishes.clear()
            setting.apply()
        _SETTINGS.clear()
    finally:
        _LOCK.release()


if hasattr(os, "register_at_fork"):
    # A fork in mid-change would copy our lock and threadpoolctl's as held.
    os.register_at_fork(
        before=_LOCK.acquire,
        after_in_parent=_LOCK.release,
        after_in_child=_release_in_child,
    )
