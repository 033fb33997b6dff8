"""What comes out of a file: the matrix, its labels, and what the user must be told."""

from collections.abc import Sequence
from dataclasses import dataclass

from .assembly import Matrix

# A message quotes this much of a cell, and names this many things of a kind.
_QUOTED_LETTERS = 40
_NAMED_ITEMS = 5


@dataclass(frozen=True)
class Reading:
    """Each remark starts with "note:", for a choice, or "warning:", for a doubt."""

    matrix: Matrix
    remarks: Sequence[str] = ()
    row_labels: Sequence[str] = ()
    column_labels: Sequence[str] = ()


def excerpt(text: str) -> str:
    return repr(text[:_QUOTED_LETTERS]) + "..." * (len(text) > _QUOTED_LETTERS)


def listing(items: Sequence[object]) -> str:
    named = ", ".join(map(str, items[:_NAMED_ITEMS]))
    more = len(items) - _NAMED_ITEMS
    return f"{named} and {more} more" if more > 0 else named
