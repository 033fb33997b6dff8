"""The lines of a file as rows of cells, and a record of what was left out of them."""

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import Literal, TypeAlias

from ..options import ReadOptions
from ..reading import excerpt, listing
from .cells import QUOTED, cells_of, filled, plain, split

# A spreadsheet's errors, such as #N/A and #DIV/0!, are cells and not comments.
_MARK = re.compile(r"\s*+(%|#(?!N/A|[A-Z/0]++[!?]))")

Verdict: TypeAlias = Literal["row", "comment", "either"]


class Sheet:
    """Rows are kept by line number, as text with tabs: lists take far more memory.

    Lines that start with # or % wait in `marked`, since a label may start so too.
    """

    def __init__(
        self,
        lines: list[str],
        options: ReadOptions,
        guess_delimiter: Callable[[list[str]], str],
    ) -> None:
        self.lines, self.options = lines, options
        self.remarks: list[str] = []
        top = options.skip_rows or 0
        numbers = [n for n, line in enumerate(lines, 1) if n > top and line.strip()]
        if not numbers:
            raise ValueError("no line holds a row of numbers")
        marks = "#%" if options.comments is None else options.comments
        hits = ((n, _MARK.match(lines[n - 1])) for n in numbers)
        marked = {n for n, mark in hits if mark and mark[1] in marks}
        sample = [lines[n - 1] for n in numbers if n not in marked]
        if not any(re.search(r"\d", line) for line in sample):  # A header at most.
            sample += [lines[n - 1] for n in sorted(marked)]
        self.delimiter = options.delimiter or guess_delimiter(sample)

        self.rows = {number: self.row_at(number) for number in numbers}
        # An empty corner, and then a heading such as %GC.
        if 1 in marked and lines[0].startswith(self.delimiter):
            headings = filled(self.rows[1].lstrip())
            if len(headings) == self.rows[numbers[-1]].count("\t"):
                marked.remove(1)
        self.marked = {number: self.rows.pop(number) for number in sorted(marked)}
        self.empty = [number for number, row in self.rows.items() if not row.strip()]
        for number in self.empty:
            del self.rows[number]
        self.margin = self._margin()
        if self.margin:
            self.rows = {n: row[self.margin :] for n, row in self.rows.items()}

    def _margin(self) -> int:
        """How many columns on the left are empty in whatever may be a row."""
        rows = list(self.rows.values())
        if rows and not rows[-1].startswith("\t"):
            return 0
        if len(rows) == 1:  # It may be the header over labels that are all marked.
            top = next(iter(self.rows))
            rows += [row for n, row in self.marked.items() if n > top and "\t" in row]
        return min((len(row) - len(row.lstrip("\t")) for row in rows), default=0)

    def row_at(self, number: int) -> str:
        return "\t".join(split(self.lines[number - 1], self.delimiter))

    def admit(self, numbers: Sequence[int]) -> None:
        """Take these marked lines as rows."""
        if numbers:
            self.rows |= {number: self.marked.pop(number) for number in numbers}
            self.rows = dict(sorted(self.rows.items()))
            self.remarks.append(
                f"note: read {self._place(numbers)} as data, since it fits the "
                "columns; --comments '#%' drops such lines"
            )

    def settle_marks(self, judge: Callable[[int, str], Verdict]) -> None:
        """Make each marked line a row or a comment, unless the user has said which."""
        if self.options.comments is None:
            verdicts = {n: judge(n, row) for n, row in self.marked.items()}
            if doubts := [n for n, verdict in verdicts.items() if verdict == "either"]:
                raise ValueError(
                    f"{self._place(doubts[:1])} may be a comment or a row; "
                    "--comments '#%' drops such lines, and --comments none reads them"
                )
            self.admit([n for n, verdict in verdicts.items() if verdict == "row"])
        self.tell_dropped(list(self.marked), "as a comment")
        self.tell_dropped(self.empty, "for its empty cells")

    def drop(self, numbers: Sequence[int], why: str) -> None:
        for number in numbers:
            del self.rows[number]
        self.tell_dropped(numbers, why)

    def tell_dropped(self, numbers: Sequence[int], why: str) -> None:
        if numbers:
            self.remarks.append(f"note: dropped {self._place(numbers)} {why}")

    def _place(self, numbers: Sequence[int]) -> str:
        first = f"line {numbers[0]} ({excerpt(self.lines[numbers[0] - 1].strip())})"
        if len(numbers) == 1:
            return first
        return f"{first}, like line{'s' * (len(numbers) > 2)} {listing(numbers[1:])},"

    def width(self, header: str = "") -> int:
        """That of the first row, less the columns at its end that are always empty."""
        tabs = next(iter(self.rows.values())).count("\t")
        widest = 0
        for row in (header, *self.rows.values()):
            if row.count("\t") == tabs:
                widest = max(widest, row.rstrip().count("\t"))
            if widest == tabs:
                break
        return widest + 1

    def cut(self, width: int) -> Iterator[tuple[int, list[str]]]:
        """Each row's line number and cells, which may have blanks around them."""
        first = next(iter(self.rows))
        for number, row in self.rows.items():
            cells = row.replace(QUOTED, "").split("\t")
            if len(cells) != width and not len(filled(row)) <= width < len(cells):
                raise ValueError(
                    f"line {number} has {len(filled(row))} columns, but line {first} "
                    f"has {width}; --skip-rows passes over a title, and --delimiter "
                    "says what parts the cells"
                )
            yield number, cells

    def column(self, index: int) -> Iterator[str]:
        """Its cells, in the rows that are long enough to have one."""
        for row in self.rows.values():
            cells = row.split("\t", index + 1)
            if index < len(cells):
                yield cells[index].strip()

    def columns_without(
        self, is_kind: Callable[[str], bool], indices: Sequence[int], skip: int = 0
    ) -> Sequence[int]:
        """Those that have no cell of a kind, below the first `skip` rows."""
        for row in islice(self.rows.values(), skip, None):
            if not indices:
                break
            cells = cells_of(row)
            indices = [i for i in indices if i < len(cells) and not is_kind(cells[i])]
        return indices

    def skipped_line(self) -> list[str]:
        """The cells of the last line that --skip-rows passed over."""
        top = self.options.skip_rows
        cells = cells_of(self.row_at(top))[self.margin :] if top else []
        return [plain(cell) for cell in cells]
