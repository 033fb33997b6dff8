"""The text files that Octave's save writes by default."""

import math
import re

from scipy import sparse

from .assembly import Array, Entries, Matrix, assemble
from .options import ReadOptions
from .reading import Reading
from .text import NumberBlock
from .variables import choose

_SIGNATURE = re.compile(r"# *+type:[ \w]{0,40}matrix[ \r]*+\n *+# *+(rows|nnz|ndims):")
_VARIABLE = re.compile(
    r"^ *+(?:# *+name:(?P<name>.*+)\n *+)?# *+type:(?P<type>.*)", re.M
)
_SIZE = re.compile(r"^ *+# *+(rows|columns|nnz|ndims): *+(\d{1,18}) *+$", re.M)
_COMMENT = re.compile(r"[#%].*")
# A complex number is (1,2).
_PUNCTUATION = str.maketrans("(,)", "   ")


def has_header(text: str) -> bool:
    return _SIGNATURE.search(text) is not None


def read(text: str, options: ReadOptions) -> Reading:
    starts = list(_VARIABLE.finditer(text))
    ends = [start.start() for start in starts[1:]] + [len(text)]
    variables: dict[str, Matrix | None] = {}
    line, counted = 1, 0
    for start, end in zip(starts, ends, strict=False):
        line, counted = line + text.count("\n", counted, start.end()), start.end()
        name, kind = (start["name"] or "A").strip(), start["type"].split()
        if name in variables or "cell" in kind or "struct" in kind:
            raise ValueError(
                f"line {line}: cells, structs and repeated names are not read from "
                "Octave's text; save the matrix alone, or with save -v7"
            )
        if "matrix" in kind and "permutation" not in kind:
            variables[name] = _matrix(text[start.end() : end], line, kind, options)
        elif not any(word.endswith("string") for word in kind):
            variables[name] = None
    return choose(variables, options.variable)


def _matrix(
    body: str, line: int, kind: list[str], options: ReadOptions
) -> Matrix | None:
    sizes = {name: int(size) for name, size in _SIZE.findall(body)}
    body = _COMMENT.sub("", body)
    parts = 2 if "complex" in kind else 1
    if parts == 2:
        body = body.translate(_PUNCTUATION)
    if "ndims" in sizes:
        return _by_columns(body, line, parts) if sizes["ndims"] == 2 else None
    if not {"rows", "columns"} <= sizes.keys():
        raise ValueError(f"line {line}: the matrix lacks its rows or columns")

    shape = rows, columns = sizes["rows"], sizes["columns"]
    block = NumberBlock(body, line)
    if "sparse" in kind:
        options.check_shape(shape, sizes.get("nnz", 0), f"line {line}")
        numbers = _parse(block, sizes.get("nnz", 0), 2 + parts)
        values = _joined(numbers[:, 2:], parts)[:, 0]
        entries = Entries(numbers[:, 0], numbers[:, 1], values, block.place)
        return assemble(entries, shape, "general", options.sum_duplicates)
    if "diagonal" in kind:
        options.check_shape(shape, min(shape), f"line {line}")
        diagonal = _joined(_parse(block, min(shape), parts), parts)[:, 0]
        return sparse.diags_array(diagonal, shape=shape)
    return _joined(_parse(block, rows if columns else 0, columns * parts), parts)


def _by_columns(body: str, line: int, parts: int) -> Array:
    """Integer and logical arrays give their shape, and then an entry on each line."""
    rest = body.lstrip()
    line += body.count("\n", 0, len(body) - len(rest))
    first, _, rest = rest.partition("\n")
    shape = [int(size) for size in _parse(NumberBlock(first, line), 1, 2)[0]]
    numbers = _parse(NumberBlock(rest, line + 1), math.prod(shape), parts)
    return _joined(numbers, parts).reshape(shape, order="F")


def _parse(block: NumberBlock, count: int, width: int) -> Array:
    numbers = block.parse(width, f"its header calls for {width}", ".")
    if len(numbers) != count:
        raise ValueError(
            f"line {block.first_line}: the header promises {count} lines of numbers, "
            f"but {len(numbers)} follow"
        )
    return numbers


def _joined(numbers: Array, parts: int) -> Array:
    return numbers[:, ::2] + 1j * numbers[:, 1::2] if parts == 2 else numbers
