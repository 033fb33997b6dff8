"""The blocks of a Dask array, and how a function reaches each of them."""

import itertools
import math
import uuid
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeAlias

import dask
from dask.base import get_scheduler
from dask.core import flatten

from .._engine.linalg.arrays import Array
from .stores import ClusterStore, Pieces, Store
from .tasks import Shares, call, call_each

# For each new block, the numbers of the blocks that it is made of.
Groups: TypeAlias = Sequence[Sequence[int]]

# A task needs its blocks in memory at once, and this many bytes already take far
# longer to multiply than a task takes to schedule.
BATCH_BYTES = 1 << 27


class LazyBlocks:
    """Blocks that are made for each product and dropped after it, one to a task."""

    store = Store()

    def __init__(self, get: Any, graph: dict[Any, Any], keys: list[Any]) -> None:
        self._get, self._graph, self._keys = get, graph, keys
        self.batches = [[index] for index in range(len(keys))]

    def compute(self, function: Callable[..., Array], shares: Shares) -> list[Array]:
        return list(self._get(*self._extended(function, shares)))

    def map(self, function: Callable[..., Any], shares: Shares) -> "LazyBlocks":
        return LazyBlocks(self._get, *self._extended(function, shares))

    def keep(self, function: Callable[..., Array], shares: Shares) -> Pieces:
        return self.compute(function, shares)

    def joined(self, join: Callable[..., Any], groups: Groups) -> "LazyBlocks":
        name = f"jdsvds-{uuid.uuid4().hex}"
        tasks = {
            (name, index): (join, [self._keys[member] for member in group])
            for index, group in enumerate(groups)
        }
        return LazyBlocks(self._get, self._graph | tasks, list(tasks))

    def _extended(
        self, function: Callable[..., Any], shares: Shares
    ) -> tuple[dict[Any, Any], list[Any]]:
        name = f"jdsvds-{uuid.uuid4().hex}"
        tasks = {
            (name, index): (call, function, key, share)
            for index, (key, share) in enumerate(zip(self._keys, shares, strict=True))
        }
        return self._graph | tasks, list(tasks)


class HeldBlocks:
    """Blocks that workers hold, and that their scheduler can make again if one dies.

    A task costs milliseconds, so each takes a batch of blocks from one worker.
    """

    def __init__(self, client: Any, futures: list[Any]) -> None:
        self._client, self._futures = client, futures
        self.store = ClusterStore(client)
        for future in futures:
            # Waiting for each block also tells where it is.
            if error := future.exception():
                raise error
        holders, threads = client.who_has(futures), client.nthreads()
        sizes = client.nbytes([future.key for future in futures], summary=False)
        held = defaultdict(list)
        for index, future in enumerate(futures):
            held[min(holders[future.key], default="")].append(index)
        self.batches: list[list[int]] = []
        for worker, indices in held.items():
            size = sum(sizes[futures[index].key] for index in indices)
            count = max(threads.get(worker, 1), math.ceil(size / BATCH_BYTES))
            self.batches += filter(None, (indices[i::count] for i in range(count)))

    def compute(self, function: Callable[..., Array], shares: Shares) -> list[Array]:
        blocks = [[self._futures[index] for index in batch] for batch in self.batches]
        vectors = [[shares[index] for index in batch] for batch in self.batches]
        results = self.store.fetch(partial(call_each, function), blocks, vectors)
        flat = itertools.chain.from_iterable
        parts = dict(zip(flat(self.batches), flat(results), strict=True))
        return [parts[index] for index in range(len(parts))]

    def map(self, function: Callable[..., Any], shares: Shares) -> "HeldBlocks":
        return HeldBlocks(self._client, list(self.keep(function, shares)))

    def keep(self, function: Callable[..., Any], shares: Shares) -> Pieces:
        return self.store.keep(partial(call, function), self._futures, shares)

    def joined(self, join: Callable[..., Any], groups: Groups) -> "HeldBlocks":
        members = [[self._futures[member] for member in group] for group in groups]
        return HeldBlocks(self._client, list(self.store.keep(join, members)))


def blocks_of(x: Any) -> LazyBlocks | HeldBlocks:
    get = get_scheduler(collections=[x])
    client: Any = getattr(get, "__self__", None)
    on_cluster = hasattr(client, "who_has")
    # Optimising takes longer than a product, so it is done once.
    (x,) = client.persist([x]) if on_cluster else dask.optimize(x)
    keys = list(flatten(x.__dask_keys__()))
    if not on_cluster:
        return LazyBlocks(get, dict(x.__dask_graph__()), keys)
    futures = {future.key: future for future in client.futures_of(x)}
    return HeldBlocks(client, [futures[key] for key in keys])
