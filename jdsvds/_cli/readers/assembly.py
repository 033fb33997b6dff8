"""Build a sparse matrix from arrays that came out of a file and cannot be trusted."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Array: TypeAlias = NDArray[Any]
# A NumPy array or a SciPy sparse array, which has no type hints.
Matrix: TypeAlias = Any

# Entry (j, i) as a function of entry (i, j).
MIRRORS: dict[str, Callable[[Array], Array]] = {
    "symmetric": np.positive,
    "skew-symmetric": np.negative,
    "hermitian": np.conjugate,
}
# A computed Hermitian diagonal may keep an imaginary part of this relative size.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Entries:
    """Entries as text formats list them, with indices from 1."""

    rows: Array
    columns: Array
    values: Array
    place: Callable[[int], str]

    def refuse(self, faulty: Array, reason: str) -> None:
        if faulty.any():
            at = int(faulty.argmax())
            position = f"({self.rows[at]:.15g}, {self.columns[at]:.15g})"
            raise ValueError(f"{self.place(at)}: entry {position} {reason}")


def assemble(
    entries: Entries, shape: tuple[int, int], symmetry: str, sum_duplicates: bool
) -> Matrix:
    """The whole matrix, of which `entries` holds one triangle unless it is general."""
    for indices, length in zip((entries.rows, entries.columns), shape, strict=True):
        entries.refuse(indices != np.floor(indices), "has a fraction as an index")
        entries.refuse(indices == 0, "has index 0, but this format counts from 1")
        entries.refuse(
            (indices < 0) | (indices > length),
            f"lies outside the header's {shape[0]} x {shape[1]} matrix",
        )
    rows, columns = entries.rows.astype(int) - 1, entries.columns.astype(int) - 1
    matrix = sparse.csr_array((entries.values, (rows, columns)), shape=shape)
    if matrix.nnz < len(rows) and not sum_duplicates:
        entries.refuse(
            repeats(rows, columns), "is listed twice; --sum-duplicates adds repeats"
        )
    if symmetry == "general":
        return matrix

    mirrored, on_diagonal = MIRRORS[symmetry](entries.values), rows == columns
    entries.refuse(
        on_diagonal & ~np.isclose(mirrored, entries.values, rtol=_ROUNDING, atol=0),
        f"has a value that the diagonal of a {symmetry} matrix cannot have",
    )
    if (rows < columns).any() and (rows > columns).any():
        entries.refuse(
            repeats(np.maximum(rows, columns), np.minimum(rows, columns))
            & ~repeats(rows, columns),
            f"and its mirror image are both listed, but a {symmetry} file holds one "
            "triangle; if it holds both, its header must say general",
        )
    off = ~on_diagonal
    return matrix + sparse.csr_array((mirrored[off], (columns[off], rows[off])), shape)


def repeats(rows: Array, columns: Array) -> Array:
    """Whether each position has come up before."""
    order = np.lexsort((columns, rows))
    again = np.zeros(len(rows), dtype=bool)
    again[order[1:]] = (np.diff(rows[order]) == 0) & (np.diff(columns[order]) == 0)
    return again


# SciPy's compiled code trusts index arrays: a bad one reads memory out of bounds.


def check_indices(indices: Array, length: int, name: str) -> None:
    if indices.ndim != 1 or indices.dtype.kind not in "iu":
        raise ValueError(f"the {name} are not a vector of integers")
    outside = indices[(indices < 0) | (indices >= length)]
    if outside.size:
        raise ValueError(f"the {name} hold {outside[0]}, outside 0 to {length - 1}")


def check_pointers(pointers: Array, runs: int, entries: int, name: str) -> None:
    check_indices(pointers, entries + 1, name)
    if len(pointers) != runs + 1:
        raise ValueError(f"there are {len(pointers)} {name}, not {runs + 1}")
    if pointers[0] or pointers[-1] != entries or (pointers[1:] < pointers[:-1]).any():
        raise ValueError(f"the {name} do not rise steadily over the {entries} entries")
