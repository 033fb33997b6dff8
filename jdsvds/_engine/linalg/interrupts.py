"""Answer Ctrl-C and time limits during a long call into C, from another thread.

That works only if the call releases the GIL, as SuperLU's elimination and
``numpy.linalg`` do, and SuperLU's orderings and SciPy's ``svd`` and ``eigh`` do not. An
interrupted call runs on to its end unseen.
"""

import atexit
import contextvars
import ctypes
import math
import sys
import threading
import time
import weakref
from collections.abc import Callable
from functools import partial
from typing import Any, Generic, TypeVar

from . import blas

Result = TypeVar("Result")

# A quicker call is not worth the thread that lets Ctrl-C through.
LONG_SECONDS = 0.05
# A signal does not end a wait on Windows, nor if another thread receives it.
POLL_SECONDS = 0.1
# Freeing a result takes far less. The wait is bounded because the garbage collector
# can start it while holding a lock that the thread needs in order to end.
FREEING_SECONDS = 2.0

_ABANDONED: weakref.WeakSet[threading.Thread] = weakref.WeakSet()
# When the running call must end, by ``time.monotonic``.
DEADLINE = contextvars.ContextVar("deadline", default=math.inf)


class OutOfTimeError(Exception):
    """The deadline has passed."""


def check_deadline() -> None:
    if time.monotonic() >= DEADLINE.get():
        raise OutOfTimeError


def interruptibly(function: Callable[..., Result], *arguments: Any) -> Result:
    """Return ``function(*arguments)``, but answer Ctrl-C meanwhile.

    The result must not hold a SuperLU object: that needs ``ThreadBound``.
    """
    bound = ThreadBound(function, *arguments)
    try:
        return bound.value
    finally:
        bound.close()


class ThreadBound(Generic[Result]):
    """The result of an interruptible call, whose thread stays in order to free it.

    SciPy records SuperLU's memory by thread. Factors can be used on any thread, but
    leak if dropped on another, and may be freed when their own thread ends. So keep
    this object, and never its ``value``.
    """

    def __init__(self, function: Callable[..., Result], *arguments: Any) -> None:
        self._call = call = _Call(partial(function, *arguments))
        self._end = weakref.finalize(self, call.end)
        try:
            call.make()
        except BaseException:
            self.close()
            raise

    @property
    def value(self) -> Result:
        return self._call.results[0]

    def close(self) -> None:
        """Free the result and end its thread, as dropping this object does."""
        self._end()


class _Call(Generic[Result]):
    def __init__(self, function: Callable[[], Result]) -> None:
        self.results: list[Result] = []
        self._errors: list[BaseException] = []
        # In a list, so that the arguments are not kept as long as the result.
        self._pending = [function]
        self._thread: threading.Thread | None = None
        self._finished = False
        # Bare locks, since an interrupt or a fork can leave an Event's own lock held.
        self._running, self._wanted = threading.Lock(), threading.Lock()
        self._running.acquire()
        self._wanted.acquire()

    def make(self) -> None:
        # Only the main thread ever gets a signal.
        is_main = threading.current_thread() is threading.main_thread()
        if (is_main or DEADLINE.get() < math.inf) and self._start():
            while not self._running.acquire(timeout=POLL_SECONDS):
                check_deadline()
            if self._errors:
                raise self._errors.pop()
        else:
            self.results.append(self._pending.pop()())

    def end(self) -> None:
        self._wanted.release()
        if self._thread is None:
            self.results.clear()
        elif not self._finished:
            _ABANDONED.add(self._thread)
        elif self._thread is not threading.current_thread():
            self._thread.join(FREEING_SECONDS)

    def _start(self) -> bool:
        # The context carries NumPy's error state.
        run = partial(contextvars.copy_context().run, self._run, blas.inheritance())
        self._thread = threading.Thread(target=run, name="jdsvds", daemon=True)
        try:
            self._thread.start()
        except RuntimeError:
            # A limit on memory or on processes leaves no room for a thread.
            self._thread = None
        return self._thread is not None

    def _run(self, inherit_limits: Callable[[], None]) -> None:
        state = _thread_state()
        try:
            inherit_limits()
            self.results.append(self._pending.pop()())
        except BaseException as error:
            self._errors.append(error)
        self._finished = True
        self._running.release()
        self._wanted.acquire()
        self.results.clear()
        self._errors.clear()
        del state


@atexit.register
def _await_abandoned_calls() -> None:
    """Put off the exit, at which OpenBLAS unmaps buffers that a call is still using."""
    # A script that Ctrl-C ends dies by the signal, which unloads no library.
    is_script = not hasattr(sys, "ps1")
    if is_script and isinstance(getattr(sys, "last_value", None), KeyboardInterrupt):
        return
    for thread in list(_ABANDONED):
        while thread.is_alive():
            thread.join(POLL_SECONDS)


def _thread_state() -> object:
    """Return this thread's dictionary, so that an exit or a fork does not destroy it.

    SciPy's record of SuperLU's memory is there. Destroying it while it is in use
    leaves a stray TypeError, which fails the exit or the fork, or frees the memory.
    """
    if not hasattr(ctypes, "pythonapi"):
        return None
    get = ctypes.PYFUNCTYPE(ctypes.c_void_p)(
        ("PyThreadState_GetDict", ctypes.pythonapi)
    )
    return ctypes.cast(get(), ctypes.py_object).value
