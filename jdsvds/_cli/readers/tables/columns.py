"""Which columns of a table are left out, and the numbers in the rest."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from ..assembly import Array
from ..reading import excerpt, listing
from ..text import NumberBlock
from .cells import is_number, plain
from .sheet import Sheet

# What pandas and readr call a column that had no heading when they read it.
_NAMELESS = re.compile(r"|Unnamed: \d+(\.\d+)?|\.\.\.\d+")
# What Rdatasets, R's merge and tibble call row labels that they make a column.
ROW_NAMES = re.compile(r"row[._]?names?", re.I)
# As many as a message can offer to drop and still be read.
_NAMED_COLUMNS = 20


@dataclass(frozen=True)
class Columns:
    """`headings` has one for each column, or none."""

    sheet: Sheet
    width: int
    headings: list[str]

    def number(self, index: int) -> int:
        """As a spreadsheet would count it, with any empty columns to the left."""
        return self.sheet.margin + index + 1

    def name(self, index: int) -> str:
        is_headed = self.headings and self.headings[index]
        heading = f" ({excerpt(self.headings[index])})" if is_headed else ""
        return f"column {self.number(index)}{heading}"

    def flag(self, index: int) -> str:
        """The flag that drops a column. No heading is mistaken for such a number."""
        number = str(self.number(index))
        return f"--drop-columns {'0' * (number in self.headings)}{number}"

    def nameless(self) -> int:
        """How many at the start have no heading, which marks them as row labels."""
        named = (i for i, h in enumerate(self.headings) if not _NAMELESS.fullmatch(h))
        return next(named, 0)

    def unwanted(self) -> set[int]:
        """Those that --drop-columns names."""
        names = self.sheet.options.drop_columns
        return {index for name in names for index in self._named(name)}

    def _named(self, name: str) -> list[int]:
        headed = [i for i, heading in enumerate(self.headings) if heading == name]
        index = int(name) - self.number(0) if name.isdecimal() else -1
        if not 0 <= index < self.width:
            if not headed:
                known = listing([excerpt(heading) for heading in self.headings])
                raise ValueError(
                    f"--drop-columns: there is no column {excerpt(name)}; the columns "
                    f"are {self.number(0)} to {self.number(self.width - 1)}, "
                    + (f"headed {known}" if known else "without headings")
                )
        elif not headed or headed == [index]:
            return [index]
        else:
            raise ValueError(
                f"--drop-columns: {name} is the heading of one column and the number "
                f"of another; write 0{self.number(headed[0])} for the first, or "
                f"0{name} for the second"
            )
        return headed

    def tell_dropped(self, indices: Sequence[int], why: str) -> None:
        if indices:
            names = listing([self.name(index) for index in indices])
            self.sheet.remarks.append(f"note: dropped {names} {why}")

    def refuse_text(self, indices: Sequence[int]) -> None:
        """A column without any number is not a matter of one faulty cell."""
        faulty = self.sheet.columns_without(is_number, indices)[:_NAMED_COLUMNS]
        if faulty and len(self.sheet.rows) > 1:
            numbers = ",".join(self.flag(index).split()[1] for index in faulty)
            example = excerpt(plain(next(self.sheet.column(faulty[0]))))
            raise ValueError(
                f"{self.name(faulty[0])} holds no numbers, but the like of {example}; "
                f"--drop-columns {numbers} leaves out such columns, and --edges or "
                "--triples reads a list of entries"
            )

    def numbers(self, indices: Sequence[int]) -> Array:
        sheet = self.sheet
        lines = [""] * len(sheet.lines)
        for number, cells in sheet.cut(self.width):
            # A row of empty cells must be refused for them, not skipped as blank.
            row = "\t".join([cells[index] for index in indices])
            lines[number - 1] = row if row.strip() else '""'
        body = "\n".join(lines)
        dtype = complex if "i" in body or "j" in body else float
        block = NumberBlock(body, 1, "\t", dtype)
        try:
            decimal = sheet.options.decimal or block.decimal_mark(
                points_may_group=sheet.delimiter == ";"
            )
            return block.parse(len(indices), "", decimal)
        except ValueError:
            self.refuse_text(indices)
            raise
