"""A table whose rows are the entries of a sparse matrix, with labels for indices."""

import re
import unicodedata
from functools import partial
from itertools import takewhile

import numpy as np
from scipy import sparse

from ..assembly import Array, Matrix, repeats
from ..options import ReadOptions
from ..reading import Reading, excerpt
from . import delimiters
from .cells import QUOTED, filled, is_number, is_text, plain, stands_out
from .columns import ROW_NAMES, Columns
from .graph_headers import ListForm
from .sheet import Sheet, Verdict

# pandas writes a whole number as 7.0 in a column that once had a gap.
_WHOLE_NUMBER = re.compile(r"(-?\d+)(\.0*)?")
_FIRST_HEADING = re.compile(r"source|src|from|head|user|node|row|parent", re.I)


def read(lines: list[str], form: ListForm, options: ReadOptions) -> Reading:
    sheet = Sheet(lines, options, delimiters.of_list)
    if not sheet.rows:
        raise ValueError(
            "every line is a comment; if labels start with # or %, pass --comments none"
        )
    _drop_titles(sheet)
    columns = _take_header(sheet)
    kept = _kept(columns, form)
    top = next(iter(sheet.rows))
    has_words = not all(map(is_number, sheet.column(0)))
    sheet.settle_marks(partial(_judge, columns, kept, top, has_words))

    rows, ends = _labels(columns, *kept[:2])
    values = _values(columns, kept[2]) if kept[2:] else np.ones(len(rows))
    if form.is_square:
        indices, row_labels = _numbered(rows + ends)
        (at, to), column_labels = np.split(indices, 2), row_labels
    else:
        (at, row_labels), (to, column_labels) = _numbered(rows), _numbered(ends)
    shape = len(row_labels), len(column_labels)
    matrix = sparse.csr_array((values, (at, to)), shape)
    if matrix.nnz < len(values) and not options.sum_duplicates:
        again = int(repeats(at, to).argmax())
        raise ValueError(
            f"line {list(sheet.rows)[again]}: {excerpt(rows[again])}, "
            f"{excerpt(ends[again])} is listed twice; --sum-duplicates adds repeats"
        )
    for labels in (row_labels,) if form.is_square else (row_labels, column_labels):
        _warn_of_twins(labels, sheet.remarks)
    if form.is_symmetric:
        matrix = _mirrored(matrix, sheet.remarks)
    _tell(sheet, form, shape, f"{excerpt(rows[0])}, {excerpt(ends[0])}, {values[0]:g}")
    return Reading(matrix, sheet.remarks, row_labels, column_labels)


def _drop_titles(sheet: Sheet) -> None:
    """A first cell of text, alone on its line, is neither an entry nor a header."""

    def is_title(line: int) -> bool:
        first, *rest = filled(sheet.rows[line])
        return is_text(first) and not rest

    titles = list(takewhile(is_title, sheet.rows))
    if sheet.options.skip_rows is None and len(titles) < len(sheet.rows):
        sheet.drop(titles, "as a heading")


def _take_header(sheet: Sheet) -> Columns:
    line, row = next(iter(sheet.rows.items()))
    headings = sheet.skipped_line()
    if sheet.options.skip_rows is None and len(sheet.rows) > 1:
        if _is_header(filled(row), sheet):
            sheet.drop([line], "as a heading")
            headings = [plain(cell) for cell in filled(row)]
        elif _FIRST_HEADING.match(plain(filled(row)[0])) and _is_unique(sheet):
            sheet.remarks.append(
                f"warning: line {line} is read as an entry; if it is a header, "
                f"--skip-rows {line} drops it"
            )
    width = sheet.width("\t".join(headings))
    if len(headings) == width - 1 and row.startswith(QUOTED):  # As R writes it.
        headings = ["", *headings]
    return Columns(sheet, width, headings if len(headings) == width else [])


def _is_header(cells: list[str], sheet: Sheet) -> bool:
    """Whether it has text where all the other rows have numbers."""
    last = filled(next(reversed(sheet.rows.values())))
    words = [
        index
        for index, (cell, other) in enumerate(zip(cells, last, strict=False))
        if (is_text(cell) or stands_out(cell, other)) and is_number(other)
    ]
    # No entry has an empty label, but the corner above pandas' index is empty.
    return not cells[0] or bool(sheet.columns_without(is_text, words, skip=1))


def _is_unique(sheet: Sheet) -> bool:
    """Whether the first row's labels are unlike all others, as headings would be."""
    rows = iter(sheet.rows.values())
    first = filled(next(rows))[:2]
    return not any(cell in first for row in rows for cell in filled(row)[:2])


def _kept(columns: Columns, form: ListForm) -> list[int]:
    skipped = columns.sheet.options.skip_columns
    if skipped is None:
        skipped = columns.nameless()
        columns.tell_dropped(range(skipped), "as an index; --skip-columns overrules")
    unwanted = columns.unwanted()
    kept = [index for index in range(skipped, columns.width) if index not in unwanted]
    if len(kept) < form.widths.start:
        parts = "from, to" if form.is_square else "row, column, value"
        raise ValueError(
            f"line {next(iter(columns.sheet.rows))} gives {len(kept)} of the columns "
            f"{parts}; --skip-rows passes over a title, and --delimiter says what "
            "parts the cells"
        )
    if len(kept) not in form.widths:
        raise ValueError(
            f"there are {len(kept)} columns, too many for edges; leave two labels and "
            "any weight with --drop-columns, and pass --edges"
        )
    # It may hold the rows of a matrix that R has melted, so it is not dropped.
    is_headed = columns.headings and ROW_NAMES.fullmatch(columns.headings[kept[0]])
    if is_headed and columns.sheet.options.skip_columns is None:
        columns.sheet.remarks.append(
            f"warning: {columns.name(kept[0])} is read as the first label of each "
            f"entry; if it is an index, {columns.flag(kept[0])} drops it"
        )
    columns.tell_dropped(kept[3:], "as no part of an entry")
    return kept[:3]


def _judge(
    columns: Columns, kept: list[int], top: int, has_words: bool, line: int, row: str
) -> Verdict:
    """A marked line is an entry only if it has the form of one, among other words."""
    cells = filled(row)
    fits = kept[-1] < len(cells) <= columns.width <= row.count("\t") + 1
    if not fits or not has_words or any(is_text(cells[index]) for index in kept[2:]):
        return "comment"
    # Without a value, two words may be anything.
    is_plain = cells[0][1:].strip() and (kept[2:] or line > top)
    return "row" if is_plain else "either"


def _labels(columns: Columns, first: int, second: int) -> tuple[list[str], list[str]]:
    rows, ends = [], []
    for line, cells in columns.sheet.cut(columns.width):
        rows.append(cells[first].strip())
        ends.append(cells[second].strip())
        if not rows[-1] or not ends[-1]:
            raise ValueError(f"line {line}: a label is empty")
    return rows, ends


def _values(columns: Columns, index: int) -> Array:
    sheet = columns.sheet
    try:
        return columns.numbers([index])[:, 0]
    except ValueError:
        # A faulty value hides the header above it, which must not take the blame.
        first, *rest = sheet.column(index)
        may_head = sheet.options.skip_rows is None and not columns.headings
        if may_head and is_text(first) and any(map(is_number, rest)):
            del sheet.rows[next(iter(sheet.rows))]
            columns.numbers([index])
        raise


def _numbered(labels: list[str]) -> tuple[Array, list[str]]:
    """Each label's index, and the labels: whole numbers ascending, else as met."""
    names = {label: label for label in dict.fromkeys(labels)}
    if all(map(_WHOLE_NUMBER.fullmatch, names)):
        names = {label: label.partition(".")[0] for label in sorted(names, key=float)}
    order = {name: index for index, name in enumerate(dict.fromkeys(names.values()))}
    indices = {label: order[name] for label, name in names.items()}
    return np.array([indices[label] for label in labels]), list(order)


def _warn_of_twins(labels: list[str], remarks: list[str]) -> None:
    """Two spellings of one name split its row in two."""
    spellings: dict[str, str] = {}
    for label in labels:
        key = unicodedata.normalize("NFKC", label).casefold().strip(".")
        if spellings.setdefault(key, label) != label:
            remarks.append(
                f"warning: {excerpt(spellings[key])} and {excerpt(label)} are read as "
                "different labels"
            )
            return


def _mirrored(matrix: Matrix, remarks: list[str]) -> Matrix:
    # An edge of weight zero is present, so presence is not told from the values.
    present = matrix.copy()
    present.data = np.ones(matrix.nnz)
    matrix = matrix + (matrix.T - matrix.T.multiply(present))
    if (matrix != matrix.T).nnz:
        remarks.append(
            "warning: the matrix is not symmetric, since some edges are listed both "
            "ways with different weights"
        )
    return matrix


def _tell(sheet: Sheet, form: ListForm, shape: tuple[int, int], first: str) -> None:
    count = len(sheet.rows)
    sheet.remarks.append(
        f"note: read {count} {'edges' if form.is_square else 'entries'} (the first is "
        f"{first}){' and their mirror images' * form.is_symmetric} as a "
        f"{shape[0]} x {shape[1]} matrix"
        + (f", by the {form.publisher} header" if form.publisher else "")
    )
    if count < form.promised_rows:
        sheet.remarks.append(
            f"warning: the header promises {form.promised_rows} edges, but the file "
            f"holds {count}; it may be cut short"
        )
