"""Dask arrays as operators. Its modules import Dask, so import them only on use."""
