"""Matrix files. Every fault in one is a ValueError that names its cause and place."""

from .formats import read_matrix
from .options import GIGABYTE, ReadOptions
from .reading import Reading

__all__ = ["GIGABYTE", "ReadOptions", "Reading", "read_matrix"]
