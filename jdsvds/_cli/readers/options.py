"""What the user says about a file, and the limit on its size."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import IO

GIGABYTE = 10**9
# read(n) reserves n bytes at once, so a stream of unknown length is read in pieces.
_PIECE_BYTES = 2**24
# One double, or one index.
_WORD_BYTES = 8


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """The flags of the same names. None leaves the choice to the reader."""

    size_limit: float = 2 * GIGABYTE
    variable: str | None = None
    encoding: str = "utf-8"
    delimiter: str | None = None
    decimal: str | None = None
    skip_rows: int | None = None
    skip_columns: int | None = None
    drop_columns: Sequence[str] = ()
    comments: str | None = None
    edges: bool = False
    symmetric: bool = False
    triples: bool = False
    sum_duplicates: bool = False

    def check_size(self, size: int, what: str) -> None:
        if size > self.size_limit:
            raise ValueError(
                f"{what} is over the size limit of {self.size_limit / GIGABYTE:g} GB; "
                "--size-limit raises it"
            )

    def check_shape(self, shape: tuple[int, int], entries: int, place: str) -> None:
        """Refuse a matrix whose entries and one pair of vectors pass the limit."""
        self.check_size(
            _WORD_BYTES * (sum(shape) + entries),
            f"{place}: a {shape[0]} x {shape[1]} matrix with {entries} entries",
        )

    def read_all(self, stream: IO[bytes], what: str) -> bytes:
        pieces, size = [], 0
        while piece := stream.read(_PIECE_BYTES):
            size += len(piece)
            self.check_size(size, what)
            pieces.append(piece)
        return b"".join(pieces)
