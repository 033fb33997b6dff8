"""Harwell-Boeing and Rutherford-Boeing files.

scipy.io.hb_read is not used, since it takes only real unsymmetric matrices whose
fields do not touch.
"""

import re
from collections.abc import Iterator
from itertools import islice

import numpy as np

from .assembly import Array, Entries, Matrix, assemble, check_pointers
from .options import ReadOptions
from .text import HEAD_LENGTH, NumberBlock

_HEADER = re.compile(
    r"^ *\d+ +(?P<cards>\d+ +\d+ +\d+)( +(?P<right_side_cards>\d+))? *\n\s*"
    r"(?P<type>[a-z]{3}) +(?P<sizes>\d+ +\d+ +\d+).*\n\s*"
    r"(?P<formats>\(.*)",
    re.I | re.M,
)
# Such as (16I5), (5E15.7) or (1P,4D20.12).
_FORMAT = re.compile(
    r"\((?:(?P<scale>[-+]?\d+)P,?)?\d*\(?[IEDFG]S?(?P<width>[1-9]\d*)"
    r"(?:\.(?P<decimals>\d+))?(?:E\d+)?\)+"
)
# Fortran drops the letter of a three-digit exponent.
_BARE_EXPONENT = re.compile(r"(?<=[\d.])(?=[-+]\d)")
_NUMBERS_PER_VALUE = {"r": 1, "i": 1, "c": 2, "p": 0}
_SYMMETRIES = {
    "u": "general",
    "r": "general",
    "s": "symmetric",
    "z": "skew-symmetric",
    "h": "hermitian",
}


def has_header(text: str) -> bool:
    return _HEADER.search(text, 0, HEAD_LENGTH) is not None


def read(text: str, options: ReadOptions) -> Matrix:
    header = next(_HEADER.finditer(text))
    field, structure, storage = list(header["type"].lower())
    if (
        storage != "a"
        or field not in _NUMBERS_PER_VALUE
        or structure not in _SYMMETRIES
    ):
        raise ValueError(
            f"the header's type {header['type']!r} is not that of an assembled real, "
            "integer, complex or pattern matrix"
        )
    rows, columns, count = (int(size) for size in header["sizes"].split())
    options.check_shape((rows, columns), count, "the header")
    symmetry = _SYMMETRIES[structure]
    if symmetry != "general" and rows != columns:
        raise ValueError(f"the header's {rows} x {columns} matrix cannot be {symmetry}")

    counts = {"column pointers": columns + 1, "row indices": count}
    if field != "p":
        counts["values"] = count * _NUMBERS_PER_VALUE[field]
    pointers, indices, *numbers = _sections(header, counts)
    if (pointers % 1).any() or abs(pointers).max() > count + 1 or pointers[0] != 1:
        raise ValueError(f"the column pointers must run from 1 to {count + 1}")
    pointers = pointers.astype(int) - 1
    check_pointers(pointers, columns, count, "column pointers")
    values = numbers[0] if numbers else np.ones(count)
    entries = Entries(
        indices,
        np.repeat(np.arange(1, columns + 1), np.diff(pointers)),
        values.view(complex) if field == "c" else values,
        lambda at: f"row index number {at + 1}",
    )
    return assemble(entries, (rows, columns), symmetry, options.sum_duplicates)


def _sections(header: re.Match[str], counts: dict[str, int]) -> Iterator[Array]:
    formats = list(_FORMAT.finditer(header["formats"].upper().replace(" ", "")))
    if len(formats) < len(counts):
        raise ValueError(
            f"the header's {header['formats'].strip()!r} is not {len(counts)} "
            "Fortran formats such as (16I5) or (5E15.7)"
        )
    text = header.string
    first_line = text.count("\n", 0, header.end()) + 1
    numbered = enumerate(text[header.end() :].split("\n"), first_line)
    lines = ((number, line.rstrip()) for number, line in numbered if line.strip())
    if int(header["right_side_cards"] or 0):
        next(lines, None)  # A fifth header line describes the right-hand sides.
    for (name, count), cards, form in zip(
        counts.items(), header["cards"].split(), formats, strict=False
    ):
        section = list(islice(lines, min(int(cards), len(text))))
        yield _numbers(section, form, count, name)


def _numbers(
    section: list[tuple[int, str]], form: re.Match[str], count: int, name: str
) -> Array:
    # Some writers keep blanks between fields but not the width; Fortran keeps the
    # width but may let fields touch.
    fields = [line.split() for _, line in section]
    if sum(map(len, fields)) != count:
        cut = re.compile(f".{{1,{min(int(form['width']), HEAD_LENGTH)}}}")
        fields = [cut.findall(line) for _, line in section]
    place = f"lines {section[0][0]} to {section[-1][0]}" if section else "the file"
    if (found := sum(map(len, fields))) != count:
        raise ValueError(f"{place}: {found} {name}, but the header promises {count}")

    column = "\n".join("\n".join(line) for line in fields).replace(" ", "")
    column = _BARE_EXPONENT.sub("E", column)
    _refuse_implied_scaling(column, form, place)
    try:
        numbers = NumberBlock(column, 1).parse(1, "", ".")[:, 0]
    except ValueError as error:
        reason = str(error).partition(": ")[2]
        raise ValueError(f"{place}: {reason}") from error
    if len(numbers) != count:
        raise ValueError(f"{place}: one of the {name} is blank")
    return numbers


def _refuse_implied_scaling(column: str, form: re.Match[str], place: str) -> None:
    """Fortran rescales these values on input, and programs in other languages don't."""
    patterns = []
    if int(form["decimals"] or 0):
        patterns.append(r"^[-+]?0*[1-9]\d*([ED].*)?$")
    if int(form["scale"] or 0):
        patterns.append(r"^[-+]?[0.]*[1-9][\d.]*$")
    for pattern in patterns:
        if match := re.search(pattern, column, re.I | re.M):
            raise ValueError(
                f"{place}: the format {form[0]} would rescale {match[0]!r}; "
                "write it with a decimal point and an exponent"
            )
