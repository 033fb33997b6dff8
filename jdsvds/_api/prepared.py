"""A matrix with what calls have learned of it."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from .._block_operator import BlockOperator
from .._engine.linalg.arrays import Array
from .._engine.linalg.threads import thread_pool
from .._engine.operators.build import products_for
from .._engine.operators.slabs import Slabs, float_dtype
from .._engine.prepared import Prepared
from .._engine.resources import Resources
from .source import as_source


def prepare(A: Any) -> Any:
    """Return an operator for `A` that remembers what calls learn of it.

    Every function takes it in place of `A`, and gives the same answers to within the
    tolerance. They then share the validation, the layouts, the norm, the analysis of
    a sparse matrix or the reduction of a dense one, and the latest factors. Threads
    may share it. A pickle holds only `A`.

    Parameters
    ----------
    A : array, sparse matrix, LinearOperator or Dask array
        The matrix. It must not change while the operator is in use.

    Returns
    -------
    LinearOperator

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import sparse
    >>> from jdsvds import count_singular_values, partial_svd, prepare
    >>> A = prepare(sparse.diags_array(np.arange(1.0, 1001)))
    >>> count_singular_values(A, 100.5, 200.5)
    100
    >>> [float(partial_svd(A, 1, target).s[0].round(9)) for target in (7.2, 640.9)]
    [7.0, 641.0]
    """
    if isinstance(A, PreparedOperator):
        return A
    operator = PreparedOperator(as_source(A))
    # Bad entries are refused now.
    with operator.lent(None):
        return operator


def matrix_of(A: Any) -> Any:
    """Return the matrix that was prepared, and anything else as it is."""
    return A.source if isinstance(A, PreparedOperator) else A


class PreparedOperator(BlockOperator):
    """It lends its knowledge to one call at a time; others meanwhile learn afresh."""

    def __init__(self, source: Any) -> None:
        super().__init__(float_dtype(source.dtype), source.shape)
        self.source, self._made_by = source, partial(prepare, source)
        # At most one. A list needs no lock, which a fork could leave held.
        self._idle: list[Prepared] = []

    @contextmanager
    def lent(self, workers: int | None) -> Iterator[tuple[Prepared, bool]]:
        """Provide the knowledge with its threads, and tell whether it is new.

        A call that fails may have left it half made, so that does not give it back.
        """
        try:
            prepared: Prepared | None = self._idle.pop()
        except IndexError:
            prepared = None
        earlier = None if prepared is None else prepared.backend.resources.pool
        size = earlier and earlier.size
        with thread_pool(workers, earlier) as pool:
            # The layouts are cut up for so many threads.
            is_new = pool.size != size
            if prepared is None or is_new:
                backend = products_for(self.source, Resources.of_process(pool))
                prepared = Prepared(backend, is_lasting=True)
            yield prepared, is_new
        self._idle[:] = [prepared]

    def _times(self, x: Array) -> Array:
        return np.asarray(self._plain.matmat(x))

    def _adjoint_times(self, y: Array) -> Array:
        return np.asarray(self._plain.rmatmat(y))

    @cached_property
    def _plain(self) -> Any:
        source = self.source
        is_on_disk = not isinstance(source, LinearOperator) and Slabs(source).is_on_disk
        return aslinearoperator(source[:, :] if is_on_disk else source)
