"""Tell the delimiter from the first and last lines."""

from .cells import is_bare_number, is_number, is_text, split

# A tie goes to the earlier one: commas and blanks also occur within cells.
_OF_TABLES = ("\t", ";", "|", ",", " ")
# Labels such as gi|123 hold bars, and MovieLens parts its ratings with two colons.
_OF_LISTS = ("\t", ";", ",", "|", "::", " ")
# Enough to outvote a few odd lines, and to reach a header below its titles.
_SAMPLE_LINES = 20


def of_table(lines: list[str]) -> str:
    """The one that fits a header, or else turns most lines into numbers."""
    head, tail = lines[:_SAMPLE_LINES], lines[-_SAMPLE_LINES:]

    def merit(delimiter: str) -> tuple[bool, int, bool, bool]:
        rows = [_stripped(line, delimiter) for line in tail]
        width = len(rows[-1])
        has_numbers = width > 1 and any(map(is_number, rows[-1]))
        return (
            has_numbers and any(_is_header(line, delimiter, width) for line in head),
            sum(_is_numeric(cells, delimiter) for cells in rows),
            delimiter in tail[-1],
            any(delimiter in line for line in tail),
        )

    return max(_OF_TABLES, key=merit)


def of_list(lines: list[str]) -> str:
    """The first that splits the lines alike, since no cell need be a number."""
    tail = lines[1:][-_SAMPLE_LINES:] or lines
    # Published lists of numbers mix tabs with blanks.
    if all(map(_is_blanks_and_numbers, tail)):
        return " "

    def merit(delimiter: str) -> tuple[int, int]:
        widths = [len(split(line, delimiter)) for line in tail]
        return sum(width > 1 for width in widths), len(set(widths)) == 1

    return max(_OF_LISTS, key=merit)


def _stripped(line: str, delimiter: str) -> list[str]:
    return [cell.strip() for cell in split(line, delimiter)]


def _is_header(line: str, delimiter: str, width: int) -> bool:
    cells = _stripped(line, delimiter)
    is_whole = len(cells) == width and all(cells[1:])
    return is_whole and not is_prose(line, delimiter) and all(map(is_text, cells[1:]))


def is_prose(line: str, delimiter: str) -> bool:
    """Whether the line splits only as any sentence would."""
    return delimiter == " " or f"{delimiter} " in line


def _is_numeric(cells: list[str], delimiter: str) -> bool:
    """Whether all are numbers, after any label."""
    if delimiter == "\t":  # Or 1 234 would pass for two cells.
        cells = [cell.replace(" ", "") for cell in cells]
    cells = [cell for cell in cells if cell]
    return (
        len(cells) > 1
        and not cells[0].endswith((",", ";"))
        and all(map(is_number, cells[1:]))
    )


def _is_blanks_and_numbers(line: str) -> bool:
    words = line.split()
    return len(words) > 1 and "," not in words[0] and all(map(is_bare_number, words))
