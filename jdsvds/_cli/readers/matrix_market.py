"""Matrix Market files.

scipy.io.mmread is not used, since it takes 1.5D+02 for 1.5 and 2,5 for 2, and lets
entries contradict the banner.
"""

import re

import numpy as np

from .assembly import MIRRORS, Array, Entries, Matrix, assemble
from .options import ReadOptions
from .text import HEAD_LENGTH, NumberBlock

_BANNER = re.compile(r"^[ \t]*%+ *Matrix ?Market[ \t]+(matrix|vector)\b.*", re.I | re.M)
_COMMENT = re.compile(r"(?<!\S)[%#].*")
_NEXT_CONTENT = re.compile(r"^[ \t]*[^%#\s].*", re.M)
_NUMBERS_PER_VALUE = {
    "real": 1,
    "double": 1,
    "integer": 1,
    "unsigned-integer": 1,
    "complex": 2,
    "pattern": 0,
}
_BANNER_WORDS = (
    ("matrix",),
    ("coordinate", "array"),
    tuple(_NUMBERS_PER_VALUE),
    ("general", *MIRRORS),
)


def has_header(text: str) -> bool:
    return _BANNER.search(text, 0, HEAD_LENGTH) is not None


def read(text: str, options: ReadOptions) -> Matrix:
    banner = next(_BANNER.finditer(text))
    layout, field, symmetry = _banner_words(banner)
    sizes = _NEXT_CONTENT.search(text, banner.end())
    if sizes is None:
        raise ValueError("the file ends before the line that gives its size")
    shape, count = _shape_and_count(sizes, layout, symmetry)
    options.check_shape(shape, count, f"line {_line_of(sizes)}")

    body = text[sizes.end() :]
    if "%" in body or "#" in body:
        body = _COMMENT.sub("", body)
    block = NumberBlock(body, _line_of(sizes))
    indices = 2 if layout == "coordinate" else 0
    width = indices + _NUMBERS_PER_VALUE[field]
    numbers = block.parse(
        width,
        f"the banner's '{layout} {field}' calls for {width}",
        options.decimal or block.decimal_mark(),
    )
    if len(numbers) != count:
        raise ValueError(
            f"line {_line_of(sizes)} promises {count} entries, "
            f"but the file holds {len(numbers)}"
        )
    values = _values(numbers[:, indices:], field, block)
    if layout == "array":
        return _dense(values, shape, symmetry, block)
    entries = Entries(numbers[:, 0], numbers[:, 1], values, block.place)
    return assemble(entries, shape, symmetry, options.sum_duplicates)


def _line_of(match: re.Match[str]) -> int:
    return match.string.count("\n", 0, match.start()) + 1


def _banner_words(banner: re.Match[str]) -> list[str]:
    words = banner.string[banner.start(1) : banner.end()].lower().split()
    for position, allowed in enumerate(_BANNER_WORDS):
        word = repr(words[position]) if position < len(words) else "nothing"
        if word.strip("'") not in allowed:
            raise ValueError(
                f"line {_line_of(banner)}: the banner has {word} in place of "
                + " or ".join(allowed)
            )
    if words[1:3] == ["array", "pattern"]:
        raise ValueError(f"line {_line_of(banner)}: an array cannot be a pattern")
    return words[1:4]


def _shape_and_count(
    line: re.Match[str], layout: str, symmetry: str
) -> tuple[tuple[int, int], int]:
    names = ["rows", "columns"] + (["entries"] if layout == "coordinate" else [])
    why = f"the size line must give {', '.join(names)}"
    block = NumberBlock(_COMMENT.sub("", line[0]), _line_of(line))
    sizes = block.parse(len(names), why, ".")[0]
    if (sizes < 0).any() or (sizes % 1).any():
        raise ValueError(f"{block.place(0)}: {why} as whole numbers")
    rows, columns, *count = (int(size) for size in sizes)
    if symmetry != "general" and rows != columns:
        raise ValueError(
            f"{block.place(0)}: a {rows} x {columns} matrix cannot be {symmetry}"
        )
    if count:
        return (rows, columns), count[0]
    if symmetry == "general":
        return (rows, columns), rows * columns
    side = rows - (symmetry == "skew-symmetric")
    return (rows, columns), side * (side + 1) // 2


def _values(numbers: Array, field: str, block: NumberBlock) -> Array:
    if field == "pattern":
        return np.ones(len(numbers))
    if field == "complex":
        return numbers[:, 0] + 1j * numbers[:, 1]
    values = numbers[:, 0]
    if field.endswith("integer") and (fractions := np.flatnonzero(values % 1)).size:
        raise ValueError(
            f"{block.place(fractions[0])}: {values[fractions[0]]} is a fraction, but "
            "the banner says integer; if the values are right, it must say real"
        )
    return values


def _dense(
    values: Array, shape: tuple[int, int], symmetry: str, block: NumberBlock
) -> Matrix:
    if symmetry == "general":
        return values.reshape(shape, order="F")
    # The upper triangle by rows is the lower one by columns, transposed.
    columns, rows = np.triu_indices(shape[0], k=int(symmetry == "skew-symmetric"))
    entries = Entries(rows + 1, columns + 1, values, block.place)
    return assemble(entries, shape, symmetry, sum_duplicates=False).toarray()
