"""Tables of numbers: CSV, TSV and their kin.

Each line is first rewritten with tabs between its cells. Titles, a header and row
labels are then cut off, where there is no doubt that they are not part of the matrix.
"""

import csv
import re

import numpy as np

from .assembly import Array
from .options import ReadOptions
from .text import NumberBlock

# A tie goes to the earlier one: commas and blanks also occur within cells.
_DELIMITERS = ("\t", ";", "|", ",", " ")
_SAMPLE_LINES = 20
# A spreadsheet's errors, such as #N/A and #DIV/0!, are cells and not comments.
_COMMENT = re.compile(r"\s*(%|#(?!N/A|[A-Z/0]+[!?]))")
_REAL = r"[.,]?\d[\d.,]*([ed][-+]?\d+)?"
_NUMBER = re.compile(rf"\(?[-+]?{_REAL}(([-+]{_REAL})?[ij])?\)?", re.I)
# Whatever was meant as a number, or stands for a missing one, cannot be a heading.
_FAULTY_NUMBER = re.compile(
    r"[\W\d]*\d[\W\d]*|[-+]?(nan|inf|#?n/?a|null)|#.*[!?]", re.I
)
_INDEX_HEADING = re.compile(r"(\w+[ _])?id|index|idx|i|row|source|from|#", re.I)
_TOTAL_LABEL = re.compile(r"(grand )?(totals?|sum)\W*", re.I)
# Whole numbers may well count up this far by chance, as in [[1, 2, 3], [4, 5, 6]].
_CHANCE_RUN = 4


def read(text: str, options: ReadOptions) -> Array:
    lines = ["" if _COMMENT.match(line) else line for line in text.split("\n")]
    top = options.skip_rows or 0
    delimiter = options.delimiter or _delimiter(lines[top:])
    rows = _tabbed(lines, delimiter, top)
    filled = [number for number, row in enumerate(rows) if row]
    if options.skip_rows is None and filled:
        last = _cells(rows[filled[-1]])
        top = next((n for n in filled if not _is_heading(_cells(rows[n]), last)), -1)
    if top < 0 or not filled:
        raise ValueError("no line holds a row of numbers")
    header = next((_cells(rows[n]) for n in reversed(filled) if n < top), [])
    top = next(number for number in filled if number >= top)

    rows = rows[top:]
    labels = options.skip_columns
    if labels is None:
        labels = _label_columns(header, rows, top + 1)
    if labels:
        rows = [row and _without_labels(row, labels) for row in rows]
    body = "\n".join(rows)
    dtype = complex if "i" in body or "j" in body else float
    block = NumberBlock(body, top + 1, "\t", dtype)
    first = _cells(rows[0])
    matrix = block.parse(
        len(first),
        f"line {top + 1} has {len(first)}; --skip-rows passes over a title",
        options.decimal or block.decimal_mark(points_may_group=delimiter == ";"),
    )

    fits_header = len(header) in (0, 1, len(first), len(first) + labels)
    if not fits_header and not _is_prose(lines[:top], delimiter):
        raise ValueError(
            f"line {top + 1} has {len(first)} columns under {len(header)} headings; "
            f"if the numbers are right, pass --skip-rows {top}"
        )
    if options.skip_rows is None and len(header) < len(first):
        _refuse_numbered_header(matrix, first, top + 1)
    if options.skip_columns is None and not labels:
        _refuse_index_column(matrix, first, header)
    return matrix


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter != "\t":
        line = line.replace("\t", " ")
    if '"' not in line:
        return line.split() if delimiter == " " else line.split(delimiter)
    if delimiter == " ":
        line = " ".join(line.split())
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:  # An overlong cell, which is then refused as no number.
        return [line]
    return [cell.replace("\t", " ") for cell in cells]


def _cells(row: str) -> list[str]:
    return [cell.strip() for cell in row.split("\t")]


def _delimiter(lines: list[str]) -> str:
    """The one that turns most of the last lines into numbers, after any label."""
    sample = [line for line in lines if line.strip()][-_SAMPLE_LINES:]

    def splits_well(line: str, delimiter: str) -> bool:
        cells = [cell.strip() for cell in _split(line, delimiter) if cell.strip()]
        if delimiter == "\t":  # Or 1 234 would pass for two cells.
            cells = [cell.replace(" ", "") for cell in cells]
        return (
            len(cells) > 1
            and not cells[0].endswith((",", ";"))
            and all(map(_NUMBER.fullmatch, cells[1:]))
        )

    return max(
        _DELIMITERS,
        key=lambda delimiter: (
            sum(splits_well(line, delimiter) for line in sample),
            any(delimiter in line for line in sample),
        ),
    )


def _tabbed(lines: list[str], delimiter: str, top: int) -> list[str]:
    """The lines from `top` on, without the empty cells that lie around the table."""
    rows = [""] * min(top, len(lines))
    rows += ["\t".join(_split(line, delimiter)).rstrip() for line in lines[top:]]
    margin = min((len(row) - len(row.lstrip("\t")) for row in rows if row), default=0)
    return [row[margin:] for row in rows]


def _is_text(cell: str) -> bool:
    return bool(cell) and not (
        _NUMBER.fullmatch(cell) or _FAULTY_NUMBER.fullmatch(cell)
    )


def _is_heading(cells: list[str], last_row: list[str]) -> bool:
    if all(_is_text(cell) for cell in cells if cell):
        return True
    if not cells[0]:  # pandas numbers the columns after an empty corner.
        return cells[1:] == [str(number) for number in range(len(cells) - 1)]
    # A title may hold a number, as in "Results, 2024".
    return (
        _is_text(cells[0]) and not _is_text(last_row[0]) and len(cells) != len(last_row)
    )


def _is_prose(lines: list[str], delimiter: str) -> bool:
    """Whether the last of the lines splits only as any sentence would."""
    last = next(line for line in reversed(lines) if line.strip(f"{delimiter} "))
    return delimiter == " " or f"{delimiter} " in last


def _label_columns(header: list[str], rows: list[str], first_line: int) -> int:
    first = _cells(rows[0])
    labels = [row.partition("\t")[0].strip() for row in rows if row]
    has_empty_corner = len(header) == len(first) and not header[0]
    if has_empty_corner or (header and all(map(_is_text, labels))):
        if _TOTAL_LABEL.fullmatch(labels[-1]):
            raise ValueError(
                f"the last row is labelled {labels[-1]!r}; delete it, or keep it "
                "with --skip-columns 1"
            )
        return 1
    if not first[0] or _is_text(first[0]):
        start = repr(first[0][:40]) if first[0] else "an empty cell"
        raise ValueError(
            f"line {first_line} starts with {start}, not a number; "
            f"--skip-rows {first_line} passes over a header, and --skip-columns 1 "
            "over row labels"
        )
    return 0


def _without_labels(row: str, labels: int) -> str:
    cells = row.split("\t", labels)
    # A row of labels alone must be refused for its empty cells, not skipped as blank.
    return cells[labels] if len(cells) > labels else '""'


def _is_numbering(values: Array, first_cell: str, others: Array) -> bool:
    """Whether `values` count up in a way that the `others` make suspect."""
    if len(values) < 2 or not others.size or not first_cell.isdigit():
        return False
    return bool((np.diff(values) == 1).all()) and (
        len(values) > _CHANCE_RUN
        or (values[0] == 0 and len(values) > 2)
        or bool((others.real % 1).any())
    )


def _refuse_numbered_header(matrix: Array, first: list[str], line: int) -> None:
    if _is_numbering(matrix[0], first[0], matrix[1:]):
        raise ValueError(
            f"line {line} counts from {first[0]} to {first[-1]}, and may be a header; "
            f"--skip-rows {line} drops it, and --skip-rows {line - 1} keeps it"
        )


def _refuse_index_column(matrix: Array, first: list[str], header: list[str]) -> None:
    if header and _INDEX_HEADING.fullmatch(header[0]):
        sign = f"is headed {header[0]!r}"
    elif _is_numbering(matrix[:, 0], first[0], matrix[:, 1:]):
        sign = f"counts up from {first[0]}"
    else:
        return
    raise ValueError(
        f"the first column {sign}, and may be an index; --skip-columns 1 drops it, "
        "and --skip-columns 0 keeps it"
    )
