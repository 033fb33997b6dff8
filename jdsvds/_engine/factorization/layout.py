"""Where the core keeps a factor L: the part of an analysis that all shifts share."""

from functools import cached_property

from ..._core import compiled
from ..linalg.threads import ThreadPool

# Beside the values: the bytes for each row of a supernode, for each supernode, and for
# each row of the matrix.
ROW_BYTES = 16
SUPERNODE_BYTES = 48
NODE_BYTES = 48


class Layout:
    """The supernodes of an elimination tree, listed when a factor first needs them."""

    def __init__(self, tree: "compiled.EliminationTree", pool: ThreadPool) -> None:
        self._tree, self._pool = tree, pool
        supernodes, rows, self._values = tree.footprint()
        self._index_bytes = (
            ROW_BYTES * rows + SUPERNODE_BYTES * supernodes + NODE_BYTES * tree.size
        )

    def memory(self, itemsize: int) -> float:
        return float(self._values * itemsize + self._index_bytes)

    @cached_property
    def supernodes(self) -> "compiled.Supernodes":
        supernodes = compiled.Supernodes(self._tree)
        # It holds the matrix's graph.
        del self._tree
        return supernodes

    @cached_property
    def schedule(self) -> "compiled.Schedule":
        return compiled.Schedule(self.supernodes, self._pool.team)
