"""A table that is a dense matrix, once its headings, labels and totals are cut off."""

import re
from functools import partial

from ..options import ReadOptions
from ..reading import Reading, excerpt
from . import delimiters, doubts
from .cells import filled, is_bare_number, is_called_text, is_text, plain
from .columns import ROW_NAMES, Columns
from .header import take_header
from .sheet import Sheet, Verdict
from .totals import without_totals

# BIOM tables head their labels so, and those are often numbers.
_BIOM_CORNERS = ("OTU ID", "#OTU ID")
# How people comment out a row, and seldom how they label one.
_REMARK = re.compile(r"# (?!of )|[#%][ \d.,-]*+$")


def read(lines: list[str], options: ReadOptions) -> Reading:
    sheet = Sheet(lines, options, delimiters.of_table)
    header_line, headings = take_header(sheet)
    columns = Columns(sheet, len(headings) or sheet.width(), headings)
    unwanted = columns.unwanted()
    labels = options.skip_columns
    if labels is None:
        labels = _label_columns(columns, bool(header_line or headings), unwanted)
        columns.tell_dropped(range(labels), "as row labels; --skip-columns overrules")
    kept = [index for index in range(labels, columns.width) if index not in unwanted]
    if not kept:
        raise ValueError("no column is left for the numbers")
    sheet.settle_marks(partial(_judge, columns, kept, header_line, _label_kind(sheet)))

    matrix = columns.numbers(kept)
    doubts.examine(matrix, columns, kept, labels)
    return without_totals(matrix, columns, kept, labels)


def _label_columns(columns: Columns, has_header: bool, unwanted: set[int]) -> int:
    sheet = columns.sheet
    line, first = next(iter(sheet.rows)), plain(next(sheet.column(0)))
    # A title in the first column may leave it empty below.
    if (nameless := columns.nameless()) and (first or not any(sheet.column(0))):
        return nameless
    if 0 in unwanted:
        return 0
    corner = columns.headings[0] if columns.headings else ""
    if corner in _BIOM_CORNERS or ROW_NAMES.fullmatch(corner):
        return 1
    if has_header and all(map(is_text, sheet.column(0))):
        return 1
    if not first or is_text(first):
        start = excerpt(first) if first else "an empty cell"
        raise ValueError(
            f"line {line} starts with {start}, not a number; --skip-rows {line} passes "
            "over a header, --skip-columns 1 or --drop-columns over labels, and "
            "--edges or --triples reads a list of entries"
        )
    return 0


def _label_kind(sheet: Sheet) -> Verdict:
    """What the other labels make of a marked one."""
    if sheet.margin or all(map(is_called_text, sheet.column(0))):
        return "comment"
    return "either" if all(map(is_bare_number, sheet.column(0))) else "row"


def _judge(
    columns: Columns, kept: list[int], top: int, by_labels: Verdict, line: int, row: str
) -> Verdict:
    """A marked line is a row only if it has the form of one, with a label first."""
    cells, is_prose = filled(row), columns.sheet.delimiter == " "
    if line < top or not len(cells) <= columns.width <= row.count("\t") + 1:
        return "comment"
    values = [cells[index] for index in kept if 0 < index < len(cells)]
    # One number is enough between commas: the other cells are then faults to name.
    if all(map(is_text, filter(None, values))) or (
        is_prose and any(map(is_text, values))
    ):
        return "comment"
    if kept[0] == 0:  # A row that was commented out, or the one label among numbers.
        is_label = cells[0][1:2].isalpha() and not is_prose
        return "either" if is_label else "comment"
    return "either" if by_labels == "row" and _REMARK.match(cells[0]) else by_labels
