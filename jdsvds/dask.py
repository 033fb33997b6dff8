"""Dask arrays as operators: the blocks stay where they are, and vectors travel."""

from ._extras import requires_extra

with requires_extra("dask"):
    # Named here so that its absence is reported even if our modules are loaded.
    import dask.array  # noqa: F401

    from ._dask.operator import DaskOperator, as_operator

__all__ = ["DaskOperator", "as_operator"]
