"""Where the pieces of long vectors are kept: in this process, or on a cluster."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import dask

# A piece for each block: an array, or a future of one.
Pieces: TypeAlias = Sequence[Any]

# Vectors travel inside the tasks, which makes a large graph. Scattering them would
# take another round trip, and scattered data dies with its worker.
NO_LARGE_GRAPH_WARNING = {"distributed.admin.large-graph-warning-threshold": "1 PB"}


class Store:
    """Pieces in this process."""

    def keep(self, function: Callable[..., Any], *pieces: Pieces) -> Pieces:
        """Apply a function to each block's pieces, and leave the results with them."""
        return list(map(function, *pieces))

    def fetch(self, function: Callable[..., Any], *pieces: Pieces) -> Sequence[Any]:
        """Apply a function to each block's pieces, and return the results."""
        return self.keep(function, *pieces)


class ClusterStore(Store):
    """Pieces that workers hold, and that their scheduler can make again if one dies."""

    def __init__(self, client: Any) -> None:
        self._client = client

    def keep(self, function: Callable[..., Any], *pieces: Pieces) -> Pieces:
        with dask.config.set(NO_LARGE_GRAPH_WARNING):
            return list(self._client.map(function, *pieces, pure=False))

    def fetch(self, function: Callable[..., Any], *pieces: Pieces) -> Sequence[Any]:
        return list(self._client.gather(self.keep(function, *pieces)))
