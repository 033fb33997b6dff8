"""Dask arrays as operators: the blocks stay where they are, and vectors travel."""

import copy
import itertools
import math
import uuid
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ._engine.arrays import Array
from ._extras import requires_extra

with requires_extra("dask"):
    import dask
    import dask.array
    from dask.base import get_scheduler
    from dask.core import flatten

__all__ = ["DaskOperator", "as_operator"]

# For each block, the pieces of vectors that it needs.
Shares: TypeAlias = Sequence[list[Array]]

# A task needs its blocks in memory at once, and this many bytes already take far
# longer to multiply than a task takes to schedule.
BATCH_BYTES = 1 << 27
# Vectors travel inside the tasks, which makes a large graph. Scattering them would
# take another round trip, and scattered data dies with its worker.
NO_LARGE_GRAPH_WARNING = {"distributed.admin.large-graph-warning-threshold": "1 PB"}


def as_operator(x: Any) -> "DaskOperator":
    """Return a Dask array as an operator that every function of jdsvds takes.

    Those functions also take the array itself. Convert it first to load the blocks
    once for several calls, or to read the operator's counts.

    Parameters
    ----------
    x : dask.array.Array
        Two-dimensional, with NumPy or SciPy sparse blocks. Any chunking works, but
        only blocks that span the short side give a Gram product in one round trip.
        The scheduler that is current now does all the work; a ``distributed``
        client keeps the blocks on its workers while the operator lives.

    Returns
    -------
    DaskOperator

    Examples
    --------
    >>> import dask.array as da
    >>> import numpy as np
    >>> from jdsvds import svds
    >>> from jdsvds.dask import as_operator
    >>> A = as_operator(da.from_array(np.diag(np.arange(1.0, 9)), chunks=(4, -1)))
    >>> svds(A, k=2, return_singular_vectors=False).round(9)
    array([7., 8.])
    """
    if not isinstance(x, dask.array.Array):
        raise TypeError(
            f"`x` must be a Dask array, not {type(x).__name__}. "
            "A Dask data frame becomes one by its method to_dask_array."
        )
    if x.ndim != 2:
        raise ValueError(f"`x` must be 2-D, but its shape is {x.shape}.")
    if x.dtype.kind not in "biufc":
        raise ValueError(f"`x` must be of numeric data type, not {x.dtype}.")
    return DaskOperator(x)


class DaskOperator(LinearOperator):  # type: ignore[misc]
    """A Dask array as a ``LinearOperator``; `as_operator` makes one.

    ``matmat`` and ``rmatmat`` take one round trip for any number of columns. They
    compute in double precision and add in a fixed order, so they repeat their bits.

    Attributes
    ----------
    round_trips : int
        How often it has waited for the scheduler.
    bytes_moved : int
        The size of the vectors sent to the blocks and received from them.

    Examples
    --------
    >>> import dask.array as da
    >>> import numpy as np
    >>> from jdsvds.dask import as_operator
    >>> A = as_operator(da.ones((6, 2), chunks=(3, -1)))
    >>> A.gram_matmat(np.eye(2))
    array([[6., 6.],
           [6., 6.]])
    >>> A.round_trips, A.bytes_moved
    (1, 128)
    """

    def __init__(self, x: Any) -> None:
        self.round_trips = self.bytes_moved = 0
        self._blocks = _blocks_of(x)
        heights, widths = x.chunks
        if math.isnan(sum(x.shape)):
            shapes = self._round_trip(_shape, [[]] * x.npartitions)
            heights = [shape[0] for shape in shapes[:: len(widths)]]
            widths = [shape[1] for shape in shapes[: len(widths)]]
        single = x.dtype in (np.float32, np.complex64)
        super().__init__(x.dtype if single else _double(x), (sum(heights), sum(widths)))
        # The rows and the columns of each block, in the order of the blocks.
        spans = itertools.product(_slices(heights), _slices(widths))
        self._rows, self._columns = zip(*spans, strict=True)
        self._is_wide = self.shape[0] < self.shape[1]
        self._spans_short_side = len(heights if self._is_wide else widths) == 1

    def gram_matmat(self, X: Array) -> Array:
        """Return ``A^H A X``, or ``A A^H X`` if the operator is wide."""
        X = np.asarray(X)
        if X.ndim != 2 or len(X) != min(self.shape):
            raise ValueError(
                f"`X` must be columns of length {min(self.shape)}, not {X.shape}."
            )
        if self._spans_short_side:
            gram = _wide_gram if self._is_wide else _tall_gram
            short = self._rows if self._is_wide else self._columns
            return self._multiply(gram, X, short, short)
        double = np.asarray(X, _double(X))
        if self._is_wide:
            return self._rounded(self._matmat(self._rmatmat(double)), X)
        return self._rounded(self._rmatmat(self._matmat(double)), X)

    def sum_blocks(self, function: Callable[..., Array], *by_column: Array) -> Array:
        """Add up ``function(block, *by_column)``, which has a row for each column."""
        parts = self._round_trip(function, _shares(by_column, self._columns))
        return _assembled(parts, self._columns)

    def with_blocks(
        self, function: Callable[..., Any], *by_column: Array
    ) -> "DaskOperator":
        """Return the operator whose blocks are ``function(block, *by_column)``."""
        operator = copy.copy(self)
        operator.round_trips = operator.bytes_moved = 0
        operator._blocks = self._blocks.map(function, _shares(by_column, self._columns))
        return operator

    def _matmat(self, x: Array) -> Array:
        return self._multiply(_forward, x, self._columns, self._rows)

    def _rmatmat(self, y: Array) -> Array:
        return self._multiply(_adjoint, y, self._rows, self._columns)

    def _rmatvec(self, y: Array) -> Array:
        return self._rmatmat(y.reshape(-1, 1))

    def _multiply(
        self,
        product: Callable[[Any, Array], Array],
        x: Array,
        inputs: Sequence[slice],
        outputs: Sequence[slice],
    ) -> Array:
        shares = _shares([np.asarray(x, _double(x))], inputs)
        return self._rounded(_assembled(self._round_trip(product, shares), outputs), x)

    def _rounded(self, image: Array, x: Array) -> Array:
        dtype = np.result_type(self.dtype, x.dtype)
        if image.dtype.kind == "c" and dtype.kind != "c":
            raise ValueError(
                f"The Dask array has dtype {self.dtype} but its blocks are complex. "
                "Give it a complex dtype."
            )
        return image.astype(dtype, copy=False)

    def _round_trip(
        self, function: Callable[..., Array], shares: Shares
    ) -> list[Array]:
        parts = self._blocks.compute(function, shares)
        self.round_trips += 1
        self.bytes_moved += sum(part.nbytes for part in parts)
        for batch in self._blocks.batches:
            sent = {id(x): x.nbytes for index in batch for x in shares[index]}
            self.bytes_moved += sum(sent.values())
        return parts


class _LazyBlocks:
    """Blocks that are made for each product and dropped after it, one to a task."""

    def __init__(self, get: Any, graph: dict[Any, Any], keys: list[Any]) -> None:
        self._get, self._graph, self._keys = get, graph, keys
        self.batches = [[index] for index in range(len(keys))]

    def compute(self, function: Callable[..., Array], shares: Shares) -> list[Array]:
        return list(self._get(*self._extended(function, shares)))

    def map(self, function: Callable[..., Any], shares: Shares) -> "_LazyBlocks":
        return _LazyBlocks(self._get, *self._extended(function, shares))

    def _extended(
        self, function: Callable[..., Any], shares: Shares
    ) -> tuple[dict[Any, Any], list[Any]]:
        name = f"jdsvds-{uuid.uuid4().hex}"
        tasks = {
            (name, index): (_call, function, key, share)
            for index, (key, share) in enumerate(zip(self._keys, shares, strict=True))
        }
        return self._graph | tasks, list(tasks)


class _HeldBlocks:
    """Blocks that workers hold, and that their scheduler can make again if one dies.

    A task costs milliseconds, so each takes a batch of blocks from one worker.
    """

    def __init__(self, client: Any, futures: list[Any]) -> None:
        self._client, self._futures = client, futures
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
        results = self._client.gather(
            self._submit(_call_each, function, blocks, vectors)
        )
        flat = itertools.chain.from_iterable
        parts = dict(zip(flat(self.batches), flat(results), strict=True))
        return [parts[index] for index in range(len(parts))]

    def map(self, function: Callable[..., Any], shares: Shares) -> "_HeldBlocks":
        futures = self._submit(_call, function, self._futures, shares)
        return _HeldBlocks(self._client, futures)

    def _submit(self, task: Any, function: Any, *arguments: Sequence[Any]) -> Any:
        with dask.config.set(NO_LARGE_GRAPH_WARNING):
            return self._client.map(partial(task, function), *arguments, pure=False)


def _blocks_of(x: Any) -> _LazyBlocks | _HeldBlocks:
    get = get_scheduler(collections=[x])
    client: Any = getattr(get, "__self__", None)
    on_cluster = hasattr(client, "who_has")
    # Optimising takes longer than a product, so it is done once.
    (x,) = client.persist([x]) if on_cluster else dask.optimize(x)
    keys = list(flatten(x.__dask_keys__()))
    if not on_cluster:
        return _LazyBlocks(get, dict(x.__dask_graph__()), keys)
    futures = {future.key: future for future in client.futures_of(x)}
    return _HeldBlocks(client, [futures[key] for key in keys])


def _double(values: Any) -> np.dtype[Any]:
    return np.dtype(complex if values.dtype.kind == "c" else float)


def _slices(sizes: Sequence[int]) -> list[slice]:
    edges = itertools.accumulate(map(int, sizes), initial=0)
    return list(itertools.starmap(slice, itertools.pairwise(edges)))


def _shares(arrays: Sequence[Array], spans: Sequence[slice]) -> Shares:
    """Cut out each block's rows. Equal cuts are one object, sent once a batch."""

    @cache
    def cut(start: int, stop: int) -> list[Array]:
        # A product's rounding depends on the layout, which sending may change.
        return [np.ascontiguousarray(x[start:stop]) for x in arrays]

    return [cut(span.start, span.stop) for span in spans]


def _assembled(parts: Sequence[Array], spans: Sequence[slice]) -> Array:
    """Add each part to its rows, in the order of the blocks."""
    dtype = np.result_type(*{part.dtype for part in parts})
    total = np.zeros((spans[-1].stop, parts[0].shape[1]), dtype)
    for span, part in zip(spans, parts, strict=True):
        total[span] += part
    return total


# The functions below run on the workers.


def _call(function: Callable[..., Any], block: Any, share: list[Array]) -> Any:
    if isinstance(block, np.ndarray):
        block = np.asarray(block)
    elif not (sparse.issparse(block) or isinstance(block, LinearOperator)):
        raise TypeError(
            "The blocks of a Dask array must be NumPy arrays or SciPy sparse matrices, "
            f"not {type(block).__name__}. Convert them with map_blocks."
        )
    return function(block, *share)


def _call_each(function: Callable[..., Any], blocks: Any, shares: Shares) -> list[Any]:
    return [_call(function, *pair) for pair in zip(blocks, shares, strict=True)]


def _shape(block: Any) -> Array:
    return np.array(block.shape)


def _forward(block: Any, x: Array) -> Array:
    return np.asarray(block @ x)


def _adjoint(block: Any, y: Array) -> Array:
    return np.asarray(block.T @ y.conj()).conj()


def _tall_gram(block: Any, x: Array) -> Array:
    return _adjoint(block, _forward(block, x))


def _wide_gram(block: Any, y: Array) -> Array:
    return _forward(block, _adjoint(block, y))
