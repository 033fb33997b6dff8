"""Split a line into cells, and tell what kind each is.

No pattern here may backtrack without bound: a cell can be as long as the file.
"""

import re
from functools import cache

from ..decoding import UNDECODED

# Starts a cell that was in quotes. No decoded file holds this character.
QUOTED = "\0"
_NEEDS_QUOTES = re.compile(r'[,;|" ]')

_REAL = r"[.,]?\d[\d.,]*+(?:[ed][-+]?\d++)?"
_NUMBER = re.compile(rf"\(?[-+]?{_REAL}(?:(?:[-+]{_REAL})?[ij])?\)?", re.I)
# Whatever was meant as a number, or stands for a missing one, cannot be a heading.
_FAULTY_NUMBER = re.compile(
    r"\W*+\d[\W\d]*+|[-+]?(nan|inf|infinity|#?n/?a|null)|<NA>|#[A-Z/0]++[!?]", re.I
)
# Dates, and readr's name for a column without one, have no letters but are text.
_NO_NUMBER = re.compile(
    r"\d{4}-\d\d(-\d\d)?([ T].*)?|\d{1,4}/\d\d?/\d{1,4}( .*)?|\.\.\.\d+"
    r"|\d\d?\.\d\d?\.\d{4}( .*)?"
)
# One byte that was not decoded may be the sign of a currency, but several are a word.
_UNDECODED_WORD = re.compile(2 * UNDECODED.pattern)


def split(line: str, delimiter: str) -> list[str]:
    """The cells, which hold no tabs, but may have blanks around them."""
    if delimiter != "\t":
        line = line.replace("\t", " ")
    if '"' not in line:
        return line.split() if delimiter == " " else line.split(delimiter)
    if delimiter == " ":
        line = " ".join(line.split())
    return [
        _inside_quotes(quoted) if quoted else bare
        for quoted, bare in _cell_pattern(delimiter).findall(delimiter + line)
    ]


@cache
def _cell_pattern(delimiter: str) -> re.Pattern[str]:
    stop, pad = re.escape(delimiter), "" if delimiter == " " else " *+"
    quoted = rf'{pad}("(?:[^"]++|"")*+"){pad}(?={stop}|$)'
    return re.compile(rf"{stop}(?:{quoted}|((?:(?!{stop}).)*+))")


def _inside_quotes(cell: str) -> str:
    content = cell[1:-1].replace('""', '"').replace("\t", " ").strip()
    return content and QUOTED + content


def cells_of(row: str) -> list[str]:
    """The cells of a row, which is a line rewritten with tabs between them."""
    return [cell.strip() for cell in row.split("\t")]


def filled(row: str) -> list[str]:
    """The cells up to the last that is not empty."""
    return cells_of(row.rstrip())


def plain(cell: str) -> str:
    return cell.removeprefix(QUOTED)


def is_bare_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell)) and not _NO_NUMBER.fullmatch(cell)


def is_number(cell: str) -> bool:
    return is_bare_number(plain(cell))


def is_text(cell: str) -> bool:
    cell = plain(cell)
    if _NO_NUMBER.fullmatch(cell) or _UNDECODED_WORD.search(cell):
        return True
    return bool(cell) and not (
        _NUMBER.fullmatch(cell) or _FAULTY_NUMBER.fullmatch(cell)
    )


def is_called_text(cell: str) -> bool:
    """Quotes without need are how R, pandas and the csv module say so."""
    return cell.startswith(QUOTED) and not _NEEDS_QUOTES.search(cell)


def stands_out(cell: str, other: str) -> bool:
    """Whether its quotes set a cell apart from another, which is a bare number."""
    return is_called_text(cell) and is_bare_number(other)
