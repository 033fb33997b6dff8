"""Text in rows and columns: a dense matrix, or a list of edges or entries."""

from ..options import ReadOptions
from ..reading import Reading
from . import dense, lists
from .graph_headers import form_of_list

__all__ = ["read"]


def read(text: str, options: ReadOptions) -> Reading:
    lines = text.split("\n")
    if form := form_of_list(lines, options):
        return lists.read(lines, form, options)
    return dense.read(lines, options)
