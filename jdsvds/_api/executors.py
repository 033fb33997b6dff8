"""The caller's executor as a farm for the slices of an interval."""

import math
import sys
import time
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from .._engine.events import Iterations
from .._engine.problem import Triplets
from .._engine.queries import intervals
from .._engine.queries.farming import Delivery, Order
from .options import Options
from .request import Request, open_request
from .warn import warn


class _Payload(NamedTuple):
    """What all slices share."""

    source: Any
    options: Options
    known: Triplets


class ExecutorFarm:
    """Submits slices. Those that a broken executor loses are solved by the caller."""

    def __init__(
        self, executor: Executor, source: Any, options: Options, request: Request
    ) -> None:
        if request.problem.operator.backend.is_remote:
            raise ValueError(
                "A Dask array is on its cluster already. Leave out `executor`, or pass "
                "the matrix itself."
            )
        self._executor, self._request, self._has_lost = executor, request, False
        theirs = copy(options)
        theirs.start = theirs.known = theirs.callback = theirs.rng = None
        # The executor's workers are the threads.
        theirs.progress, theirs.workers = False, options.workers or 1
        self._payload = _shared(
            executor, _Payload(source, theirs, request.problem.known)
        )

    def __call__(self, order: Order) -> "Future[Delivery | None]":
        seconds = self._request.supervisor.clock.deadline - time.monotonic()
        ours: Future[Delivery | None] = Future()
        try:
            theirs = self._executor.submit(solve_slice, self._payload, order, seconds)
        except BrokenExecutor as error:
            theirs = Future()
            theirs.set_exception(error)
        ours.add_done_callback(lambda _: theirs.cancel())
        theirs.add_done_callback(partial(self._pass_on, ours))
        return ours

    def _pass_on(
        self, ours: "Future[Delivery | None]", theirs: "Future[Delivery]"
    ) -> None:
        if not ours.set_running_or_notify_cancel():
            return
        try:
            ours.set_result(theirs.result())
        except (BrokenExecutor, CancelledError):
            self._has_lost = True
            ours.set_result(None)
        except Exception as error:
            ours.set_exception(error)

    def warn_of_losses(self) -> None:
        if self._has_lost:
            warn("The executor lost some slices, which were solved in this process.")


def _shared(executor: Executor, payload: _Payload) -> Any:
    """Send the payload to each worker now, if they belong to Dask's current client."""
    if "distributed" in sys.modules:
        from distributed import Client
        from distributed.cfexecutor import ClientExecutor

        # Without a client there is a ValueError.
        with suppress(ValueError):
            client = Client.current()
            has_workers = isinstance(executor, ClientExecutor) and client.nthreads()
            if has_workers and (
                executor.submit(_scheduler_id, None).result() == _scheduler_id(client)
            ):
                return client.scatter([payload], broadcast=True, hash=False)[0]
    return payload


def _scheduler_id(client: Any) -> str:
    from distributed import get_client

    return str((client or get_client()).scheduler_info()["id"])


def solve_slice(payload: _Payload, order: Order, seconds: float) -> Delivery:
    """Solve one slice, on a worker."""
    options = copy(payload.options)
    if options.max_products:
        options.max_products = math.ceil(order.share * options.max_products)
    options.time_limit = (
        max(seconds, sys.float_info.min) if seconds < math.inf else None
    )
    with open_request(payload.source, options, seed=lambda: order.seed) as request:
        problem = replace(request.problem, known=payload.known)
        call, supervisor, counters = (
            request.call,
            request.supervisor,
            problem.operator.counters,
        )
        problem.operator.observe(order.norm)
        call.chance *= order.share
        query = partial(intervals.sliced, low=order.low, high=order.high)
        outcome = replace(request, problem=problem).outcome(query)
        iterations = Iterations(
            supervisor.outer_iterations, supervisor.inner_iterations
        )
        return Delivery(outcome, counters.products, counters.solves, iterations)
