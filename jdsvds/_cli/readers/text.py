"""Numbers in text, as programs and people write them."""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from .assembly import Array

# A header is sought within this many characters.
HEAD_LENGTH = 4096


@dataclass(frozen=True)
class NumberBlock:
    """Rows of numbers, one to a line. Blank lines stay in, to keep the line count."""

    text: str
    first_line: int
    delimiter: str | None = None
    dtype: type = float

    def parse(self, width: int, why: str, decimal: str) -> Array:
        """An array with `width` columns; `why` says what demands that many."""
        if not self.text or self.text.isspace():
            return np.empty((0, width))
        numbers = self._load(self.text, width, decimal)
        if numbers is None:
            raise ValueError(self._first_fault(width, why, decimal))
        return numbers

    def place(self, row: int) -> str:
        number, _ = next(islice(self._lines(), row, None))
        return f"line {number}"

    def decimal_mark(self, *, points_may_group: bool = False) -> str:
        """The mark that the numbers prove: 1,5 and 0,125 do, but 1,234 does not."""
        if "," not in self.text and not (points_may_group and "." in self.text):
            return "."
        for mark, other in (",.", ".,"):
            proofs = (
                rf"[{mark}](?!\d{{3}}(?![\deEdD]))",  # 1,5 and 1,234e5
                rf"(?<![\d.,])(0?|\d{{4,}})[{mark}]",  # 0,125 and 1234,567
                rf"[{other}]\d{{3}}[.,]",  # 1.234,567 and 1.234.567
            )
            if re.search("|".join(proofs), self.text):
                return mark
        number, field = next(
            (number, field.strip())
            for number, line in self._lines()
            for field in line.split(self.delimiter)
            if "," in field or "." in field
        )
        raise ValueError(
            f"line {number}: {field!r} may hold a decimal mark or a thousands "
            "separator; name the decimal mark with --decimal point or --decimal comma"
        )

    def _lines(self) -> Iterator[tuple[int, str]]:
        lines = enumerate(self.text.split("\n"), self.first_line)
        return ((number, line) for number, line in lines if line.strip())

    def _load(self, text: str, width: int, decimal: str) -> Array | None:
        """None unless each line holds `width` finite numbers."""
        thousands = "," if decimal == "." else "."
        if thousands in text:
            grouped = rf"(?<![\d.,])[1-9]\d{{0,2}}([{thousands}]\d{{3}})+(?!\d)"
            text = re.sub(grouped, lambda match: match[0].replace(thousands, ""), text)
            if thousands in text:
                return None
        # Fortran's exponents and MATLAB's imaginary unit.
        for form, plain in ((decimal, "."), ("D", "e"), ("d", "e"), ("i", "j")):
            text = text.replace(form, plain)
        try:
            numbers: Array = np.loadtxt(
                io.BytesIO(text.encode()),
                dtype=self.dtype,
                delimiter=self.delimiter,
                comments=None,
                ndmin=2,
                encoding="utf-8",
            )
        except ValueError:
            return None
        is_sound = numbers.shape[1] == width and np.isfinite(numbers).all()
        return numbers if is_sound else None

    def _first_fault(self, width: int, why: str, decimal: str) -> str:
        # Bisection finds the line for the price of one more reading.
        lines = list(self._lines())
        while half := len(lines) // 2:
            front = "\n".join(line for _, line in lines[:half])
            is_faulty = self._load(front, width, decimal) is None
            lines = lines[:half] if is_faulty else lines[half:]
        number, line = lines[0]
        fields = [field.strip() for field in line.split(self.delimiter)]
        for field in fields:
            if not field.strip('"'):
                return f"line {number}: a cell is empty; write 0 if it is zero"
            if self._load(field, 1, decimal) is None:
                mark = " with a decimal comma" if decimal == "," else ""
                return f"line {number}: {field[:40]!r} is not a finite number{mark}"
        return f"line {number} has {len(fields)} columns, but {why}"
