"""Rows and columns that sum up the others, as pivot tables and spreadsheets have."""

import re
from collections.abc import Sequence

import numpy as np

from ..assembly import Array
from ..reading import Reading, excerpt
from .cells import plain
from .columns import Columns

_SUMMARY = re.compile(
    r"(grand |sub|row[ _]?|col(umn)?[ _]?)?"
    r"(totals?|sums?|all|overall|margin|mean|average|gesamt|summe|somme|suma|totale)\W*",
    re.I,
)
# Each term of a printed sum may be rounded, in its second or third digit.
_ROUNDING = 1e-2
# Without a label that says so, only an exact sum is a sign.
_EXACT = 1e-9
# Each costs a pass over the matrix and a line of warning.
_MOST_SUSPECTS = 5


def without_totals(
    matrix: Array, columns: Columns, kept: list[int], labels: int
) -> Reading:
    """Drop what is called a total and is one, unless --skip-columns was given."""
    sheet, lines = columns.sheet, list(columns.sheet.rows)
    names = [plain(cell) for cell in sheet.column(labels - 1)] if labels else []
    headings = [columns.headings[index] for index in kept] if columns.headings else []
    may_drop, keeps = sheet.options.skip_columns is None, f"--skip-columns {labels}"
    why = f"as the total of the others; {keeps} keeps it"

    # A total is named in the first column, however that came to be left out.
    outer = [plain(cell) for cell in sheet.column(0)] if kept[0] else []
    rows, row_totals = _suspects(matrix, outer)
    for row in rows:
        place = f"line {lines[row]}, labelled {excerpt(outer[row])},"
        if may_drop and row in row_totals:
            sheet.drop([lines[row]], why)
        elif may_drop and _SUMMARY.fullmatch(outer[row]) and row in (0, len(lines) - 1):
            raise ValueError(
                f"{place} may sum up the other rows; delete it, or keep it with {keeps}"
            )
        else:
            sheet.remarks.append(f"warning: {place} may sum up others, but is kept")

    suspects, column_totals = _suspects(matrix.T, headings)
    for column in suspects:
        if may_drop and column in column_totals:
            columns.tell_dropped([kept[column]], why)
        else:
            sheet.remarks.append(
                f"warning: {columns.name(kept[column])} may sum up others; "
                f"{columns.flag(kept[column])} drops it"
            )
    if may_drop and (row_totals or column_totals):
        matrix = np.delete(np.delete(matrix, row_totals, 0), column_totals, 1)
        names, headings = _without(names, row_totals), _without(headings, column_totals)
    return Reading(matrix, sheet.remarks, names if any(names) else [], headings)


def _suspects(rows: Array, names: Sequence[str]) -> tuple[list[int], list[int]]:
    """The rows that a name or a sum makes suspect, and the one, if any, with both."""
    if len(names) < 2:
        return [], []
    called = [index for index, name in enumerate(names) if _SUMMARY.fullmatch(name)]
    called = called[-_MOST_SUSPECTS:]
    # Of two equal rows, each is the sum of the other.
    totals = [i for i in called if (i or len(rows) > 2) and _is_sum(rows, i, _ROUNDING)]
    is_telling = min(rows.shape) > 2 and rows[-1].any()
    if not called and is_telling and _is_sum(rows, len(rows) - 1, _EXACT):
        return [len(rows) - 1], []
    return called, totals[-1:]


def _is_sum(rows: Array, index: int, tolerance: float) -> bool:
    with np.errstate(over="ignore", invalid="ignore"):  # An overflow fails the test.
        gap = abs(rows.sum(axis=0) - 2 * rows[index])
        return bool((gap - tolerance * abs(rows).sum(axis=0) / 2 <= 0).all())


def _without(names: list[str], indices: list[int]) -> list[str]:
    return [name for index, name in enumerate(names) if index not in indices]
