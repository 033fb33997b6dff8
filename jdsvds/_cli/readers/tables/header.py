"""Find the titles and the header above a table's numbers."""

import re

from .cells import QUOTED, filled, is_number, is_text, plain, stands_out
from .delimiters import is_prose
from .sheet import Sheet

# These may head a column, but a row of nothing else is one of missing values.
_PLACEHOLDER = re.compile(r"[-?.]*|none", re.I)


def take_header(sheet: Sheet) -> tuple[int, list[str]]:
    """Remove it and the titles. Return its line, or 0, and a heading a column."""
    above = _take_headings(sheet) if sheet.options.skip_rows is None else {}
    if not sheet.rows and above and sheet.options.comments is None:
        _admit_tagged_rows(sheet, *next(reversed(above.items())))
    if not sheet.rows:
        raise ValueError(
            "no line holds a row of numbers; --edges reads pairs of labels, and "
            "--comments none reads lines that start with # or %"
        )
    if above:
        return _header_among(above, sheet)
    width = sheet.width()
    return _marked_header(sheet, width) or (0, _skipped_header(sheet, width))


def _admit_tagged_rows(sheet: Sheet, top: int, header: str) -> None:
    """Under a header, every label may start with a mark, as tags and colours do."""
    sheet.admit(
        [
            number
            for number, row in sheet.marked.items()
            if number > top and row.count("\t") >= max(1, _tabs(header))
        ]
    )


def _tabs(row: str) -> int:
    return row.rstrip().count("\t")


def _take_headings(sheet: Sheet) -> dict[int, str]:
    last = filled(next(reversed(sheet.rows.values()), ""))
    above: dict[int, str] = {}
    has_header = False
    for number, row in sheet.rows.items():
        cells = filled(row)
        if not _is_heading(cells, last) or (
            has_header and _is_missing_row(cells, last)
        ):
            break
        above[number], has_header = row, len(cells) == len(last)
    sheet.drop(list(above), "as a heading")
    return above


def _is_missing_row(cells: list[str], last: list[str]) -> bool:
    is_labelled = is_text(last[0]) and 1 < len(cells) == len(last)
    return is_labelled and all(_PLACEHOLDER.fullmatch(plain(c)) for c in cells[1:])


def _is_heading(cells: list[str], last: list[str]) -> bool:
    words = [cell for cell in cells if cell]
    if all(map(is_text, words)):
        return True
    # They are aligned at the end, since R gives its row labels no heading.
    pairs = zip(reversed(cells), reversed(last), strict=False)
    if any(stands_out(*pair) for pair in pairs) and all(
        word.startswith(QUOTED) or not is_number(word) for word in words
    ):
        return True
    if not cells[0]:  # The corner above the row labels, or a missing value?
        is_default = list(map(plain, words)) == list(map(str, range(len(words))))
        return is_default or is_text(last[0]) or any(map(is_text, words))
    # A title may hold a number, as in "Results, 2024".
    return is_text(cells[0]) and not is_text(last[0]) and len(cells) != len(last)


def _header_among(above: dict[int, str], sheet: Sheet) -> tuple[int, list[str]]:
    line = next(reversed(above))
    width = sheet.width(above[line])
    if whole := [n for n, row in above.items() if _tabs(row) + 1 == width]:
        # Under several rows of headings, pandas gives the index's name a line.
        is_label_alone = not _tabs(above[line]) and "\t" in above[line]
        if len(whole) == 1 and is_label_alone and is_text(next(sheet.column(0))):
            raise ValueError(
                f"line {line} has a label but no numbers; write 0 for each zero, or "
                f"pass --skip-rows {line} --skip-columns 1"
            )
        if line == whole[-1] or not _tabs(above[line]):
            return whole[-1], [plain(cell) for cell in filled(above[whole[-1]])]

    # In a printed frame too, the index's name has a line below the headings.
    if not _tabs(above[line]) and _tabs(above.get(line - 1, "")) == width - 2 > 0:
        line -= 1
    return line, _short_header(filled(above[line]), line, width, sheet)


def _short_header(cells: list[str], line: int, width: int, sheet: Sheet) -> list[str]:
    """R gives its row labels no heading. Any other short line must be a title."""
    top, labels = next(iter(sheet.rows)), sheet.options.skip_columns
    first, last = next(sheet.column(0)), filled(next(reversed(sheet.rows.values())))
    is_labelled = all(map(is_text, sheet.column(0))) or stands_out(first, last[-1])
    if len(cells) == width - (labels or 1) and (labels or is_labelled):
        return [""] * (width - len(cells)) + [plain(cell) for cell in cells]
    text = sheet.lines[line - 1].rstrip(sheet.delimiter)
    is_title = len(cells) == 1 or is_prose(text, sheet.delimiter)
    fault = f"line {top} has {width} columns under {len(cells)} headings"
    keeps = f"--skip-rows {top - 1}"
    may_head = len(cells) == width - 1 > 1 and (sheet.delimiter == " " or not is_title)
    if may_head and labels is None and _may_be_row_names(sheet):
        raise ValueError(
            f"{fault}, so the first may hold row labels; --skip-columns 1 drops it, "
            f"and {keeps} keeps it"
        )
    if not is_title:
        raise ValueError(f"{fault}; if the numbers are right, pass {keeps}")
    return []


def _may_be_row_names(sheet: Sheet) -> bool:
    names = [plain(cell) for cell in sheet.column(0)]
    return all(map(str.isdecimal, names)) and len(set(names)) == len(names) > 1


def _marked_header(sheet: Sheet, width: int) -> tuple[int, list[str]] | None:
    """The last comment above the rows with a word for each column, as NumPy writes."""
    top = next(iter(sheet.rows))
    for line in reversed([number for number in sheet.marked if number < top]):
        first, *rest = filled(sheet.marked[line])
        if first.strip("#%"):
            cells = [first.lstrip("#% "), *rest]
        else:  # Between blanks it is only a mark; else it heads the rows' numbers.
            cells = rest if sheet.delimiter == " " else [first, *rest]
        if len(cells) == width and all(map(is_text, cells)):
            del sheet.marked[line]
            sheet.tell_dropped([line], "as a heading")
            return line, [plain(cell) for cell in cells]
    return None


def _skipped_header(sheet: Sheet, width: int) -> list[str]:
    cells = sheet.skipped_line()
    return cells[:width] if len(cells) >= width and not any(cells[width:]) else []
