"""Numbers that may not belong to the matrix: refuse strong signs, warn of weak ones."""

import re

import numpy as np

from ..assembly import Array
from .cells import cells_of, plain, stands_out
from .columns import ROW_NAMES, Columns

_ID_HEADING = re.compile(r"(?i:(.*[ _.-])?id|index|idx)|.*[a-z]I[Dd]|level_\d")
# Further on, these may well head measurements.
_FIRST_HEADING = re.compile(r"i|row|source|from|#", re.I)
# Whole numbers may well count up this far by chance, as in [[1, 2, 3], [4, 5, 6]].
_CHANCE_RUN = 4
# Two ends, and perhaps a weight and a time.
_LIST_WIDTHS = range(2, 5)
# A table with fewer rows is more likely a small matrix that someone typed.
_LEAST_EDGES = 8
_LIST_ADVICE = "pass --edges or --triples if each row is one entry"


def examine(matrix: Array, columns: Columns, kept: list[int], labels: int) -> None:
    sheet = columns.sheet
    is_list = _looks_like_a_list(matrix, columns, labels)
    try:
        if sheet.options.skip_rows is None and not columns.headings:
            _examine_first_row(matrix, columns, kept)
        if sheet.options.skip_columns is None:
            _examine_columns(matrix, columns, kept, labels)
    except ValueError as doubt:
        raise ValueError(f"{doubt}; {_LIST_ADVICE}" if is_list else doubt) from None
    if is_list and sheet.options.skip_columns is None:
        sheet.remarks.append(
            f"warning: read as a dense {matrix.shape[0]} x {matrix.shape[1]} matrix, "
            f"but it looks like a list of edges or ratings; {_LIST_ADVICE}"
        )


def _examine_first_row(matrix: Array, columns: Columns, kept: list[int]) -> None:
    sheet = columns.sheet
    line, row = next(iter(sheet.rows.items()))
    first, last = cells_of(row), cells_of(next(reversed(sheet.rows.values())))
    ways = (
        f"and may be a header; --skip-rows {line} drops it, and "
        f"--skip-rows {line - 1} keeps it"
    )
    start, end = plain(first[kept[0]]), plain(first[kept[-1]])
    if any(stands_out(first[index], last[index]) for index in kept):
        raise ValueError(f"line {line} has numbers in quotes, {ways}")
    if _is_numbering(matrix[0], start, matrix[1:]):
        raise ValueError(f"line {line} counts from {start} to {end}, {ways}")
    if _is_scale(matrix[0], matrix[1:]):
        sheet.remarks.append(f"warning: line {line} rises in whole numbers, {ways}")


def _examine_columns(
    matrix: Array, columns: Columns, kept: list[int], labels: int
) -> None:
    def doubt(index: int, sign: str) -> str:
        return (
            f"{columns.name(index)} {sign}, and may be an index; {columns.flag(index)} "
            f"drops it, and --skip-columns {labels} keeps it"
        )

    sheet, first = columns.sheet, kept[0]
    for index in kept if columns.headings else ():
        heading = columns.headings[index]
        is_label = _ID_HEADING.fullmatch(heading) or ROW_NAMES.fullmatch(heading)
        if is_label or (index == 0 and _FIRST_HEADING.fullmatch(heading)):
            raise ValueError(doubt(index, "is headed as labels are"))
    cells = cells_of(next(reversed(sheet.rows.values())))
    if first == 0 and any(stands_out(cells[0], cells[index]) for index in kept):
        raise ValueError(doubt(0, "has numbers in quotes"))
    start = plain(next(sheet.column(first)))
    if _is_numbering(matrix[:, 0], start, matrix[:, 1:]):
        if first == 0:
            raise ValueError(doubt(0, f"counts up from {start}"))
        sheet.remarks.append("warning: " + doubt(first, f"counts up from {start}"))
    elif _is_scale(matrix[:, 0], matrix[:, 1:]):
        sheet.remarks.append("warning: " + doubt(first, "rises in whole numbers"))


def _has_fractions(values: Array) -> bool:
    return bool((values.real % 1).any())


def _is_numbering(values: Array, first_cell: str, others: Array) -> bool:
    """Whether `values` count up in a way that the `others` make suspect."""
    if len(values) < 2 or not others.size or not first_cell.isdigit():
        return False
    return bool((values[1:] == values[:-1] + 1).all()) and (
        len(values) > _CHANCE_RUN
        or (values[0] == 0 and len(values) > 2)
        or _has_fractions(others)
    )


def _is_scale(values: Array, others: Array) -> bool:
    """Whether `values` rise as years or wavelengths do, unlike the `others`."""
    return (
        len(values) > 2
        and not _has_fractions(values)
        and bool((values.real[1:] > values.real[:-1]).all())
        and _has_fractions(others)
    )


def _looks_like_a_list(matrix: Array, columns: Columns, labels: int) -> bool:
    if matrix.shape[1] not in _LIST_WIDTHS or len(matrix) < _LEAST_EDGES:
        return False
    ends = matrix[:, :2].real
    if labels > columns.nameless():  # Then they may be the first end of each entry.
        names = set(columns.sheet.column(0))
        return len(names) < len(matrix) and not _has_fractions(ends[:, 0])
    if _has_fractions(ends) or (ends < 0).any():
        return False
    # Labels come up again, while most pairs of them do not.
    pairs = len(np.unique(ends[:, 0] + 1j * ends[:, 1]))
    return len(np.unique(ends)) < ends.size and 2 * pairs > len(ends)
