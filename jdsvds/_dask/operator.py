"""A Dask array as an operator: the blocks stay where they are, and vectors travel."""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import dask.array
import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._block_operator import BlockOperator
from .._engine.linalg.arrays import Array, in_double, in_single, is_single
from . import tasks
from .blocks import blocks_of
from .strips import Strips
from .tasks import Shares


def as_operator(x: Any) -> "DaskOperator":
    """Return a Dask array as an operator that every function of jdsvds takes.

    Those functions also take the array itself. Convert it first to load the blocks
    once for several calls, or to read the operator's counts.

    Parameters
    ----------
    x : dask.array.Array
        Two-dimensional, with NumPy, SciPy or pydata/sparse blocks. Any chunking
        works, but only blocks that span the short side give a Gram product in one
        round trip. The scheduler that is current now does all the work; a
        ``distributed`` client keeps the blocks on its workers while the operator lives.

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


# Pickles then hold its public name.
as_operator.__module__ = "jdsvds.dask"


class DaskOperator(BlockOperator):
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

    # Each column's root mean square, where a pass has already found it.
    _column_sizes: Array | None = None

    def __init__(self, x: Any) -> None:
        self.round_trips = self.bytes_moved = 0
        self._blocks, self._made_by = blocks_of(x), partial(as_operator, x)
        heights, widths = x.chunks
        if math.isnan(sum(x.shape)):
            shapes = self._round_trip(tasks.shape, [[]] * x.npartitions)
            heights = [shape[0] for shape in shapes[:: len(widths)]]
            widths = [shape[1] for shape in shapes[: len(widths)]]
        precision = in_single if is_single(x.dtype) else in_double
        super().__init__(precision(x.dtype), (int(sum(heights)), int(sum(widths))))
        # The rows and the columns of each block, in the order of the blocks.
        spans = itertools.product(_slices(heights), _slices(widths))
        self._rows, self._columns = zip(*spans, strict=True)
        self._is_wide = self.shape[0] < self.shape[1]
        self._chunks = tuple(map(int, heights)), tuple(map(int, widths))
        self._spans_short_side = len(heights if self._is_wide else widths) == 1

    def gram_matmat(self, X: Array) -> Array:
        """Return ``A^H A X``, or ``A A^H X`` if the operator is wide."""
        X = np.asarray(X)
        if X.ndim != 2 or len(X) != min(self.shape):
            raise ValueError(
                f"`X` must be columns of length {min(self.shape)}, not {X.shape}."
            )
        if self._spans_short_side:
            gram = tasks.wide_gram if self._is_wide else tasks.tall_gram
            short = self._rows if self._is_wide else self._columns
            return self._multiply(gram, X, short, short)
        double = np.asarray(X, in_double(X.dtype))
        if self._is_wide:
            return self._rounded(self._times(self._adjoint_times(double)), X)
        return self._rounded(self._adjoint_times(self._times(double)), X)

    def sum_blocks(self, function: Callable[..., Array], *by_column: Array) -> Array:
        """Add up ``function(block, *by_column)``, which has a row for each column."""
        parts = self._round_trip(function, _shares(by_column, self._columns))
        return _assembled(parts, self._columns)

    def with_blocks(
        self, function: Callable[..., Any], *by_column: Array
    ) -> "DaskOperator":
        """Return the operator whose blocks are ``function(block, *by_column)``."""
        operator = object.__new__(DaskOperator)
        operator.__dict__.update(vars(self), _made_by=None)
        operator.round_trips = operator.bytes_moved = 0
        operator._column_sizes = None
        operator._blocks = self._blocks.map(function, _shares(by_column, self._columns))
        return operator

    def in_strips(self) -> Strips:
        """Return the blocks joined into strips that span the short side."""
        return Strips(self._blocks, self._chunks, self._is_wide)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore what an earlier release has stored; 0.1.0 kept no chunks."""
        self.__dict__.update(state)
        LinearOperator.__init__(self, self.dtype, self.shape)
        if "_chunks" not in state:
            across = self._rows.count(self._rows[0])
            spans = self._rows[::across], self._columns[:across]
            heights, widths = (tuple(x.stop - x.start for x in side) for side in spans)
            self._chunks = heights, widths

    def _times(self, x: Array) -> Array:
        return self._multiply(tasks.forward, x, self._columns, self._rows)

    def _adjoint_times(self, y: Array) -> Array:
        return self._multiply(tasks.adjoint, y, self._rows, self._columns)

    def _multiply(
        self,
        product: Callable[[Any, Array], Array],
        x: Array,
        inputs: Sequence[slice],
        outputs: Sequence[slice],
    ) -> Array:
        shares = _shares([np.asarray(x, in_double(x.dtype))], inputs)
        return self._rounded(_assembled(self._round_trip(product, shares), outputs), x)

    def _rounded(self, image: Array, x: Array) -> Array:
        dtype = np.result_type(self.dtype, x.dtype)
        if image.dtype.kind == "c" and dtype.kind != "c":
            raise ValueError(tasks.COMPLEX_BLOCKS)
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
