"""Choose the matrix in a file that holds several named arrays."""

from collections.abc import Mapping

import numpy as np

from .assembly import Matrix
from .reading import Reading, listing

# Where the SuiteSparse collection keeps the matrix, beside others such as Problem.b.
SUITESPARSE_MATRIX = "Problem.A"
# Sparse arrays seldom have more, while tables of counts with two label vectors do.
_MOST_AXES = 3


def choose(variables: Mapping[str, Matrix | None], wanted: str | None) -> Reading:
    """None stands for a variable that may hold numbers, but cannot be read."""
    name, remarks = choose_name(variables, wanted, SUITESPARSE_MATRIX)
    return Reading(variables[name], remarks)


def choose_name(
    variables: Mapping[str, Matrix | None], wanted: str | None, usual: str
) -> tuple[str, list[str]]:
    """The name, and any note on the choice. A shape will do for an unread array."""
    arrays = {name: x for name, x in variables.items() if x is not None}
    names = [name for name, array in arrays.items() if array.ndim == 2]
    if not names:
        raise ValueError("the file holds no two-dimensional array of numbers")
    if wanted is not None:
        if wanted not in names:
            raise ValueError(f"no matrix is named {wanted!r}; found {', '.join(names)}")
        return wanted, []
    if len(variables) == 1:
        return names[0], []

    name = usual if usual in names else _only(names, arrays)
    rows, columns = arrays[name].shape
    others = listing([other for other in variables if other != name])
    return name, [
        f"note: read the {rows} x {columns} variable {name}, and not {others}; "
        "--variable chooses"
    ]


def _only(names: list[str], arrays: dict[str, Matrix]) -> str:
    # To MATLAB, scalars and vectors are matrices too.
    matrices = [name for name in names if min(arrays[name].shape) > 1]
    if not matrices:
        raise ValueError(
            "the file holds no matrix that can be read, only scalars or vectors "
            f"({', '.join(names)}); save the matrix as a plain two-dimensional array, "
            "or choose one of these with --variable"
        )
    if len(matrices) > 1:
        raise ValueError(
            f"the file holds several matrices ({', '.join(matrices)}); "
            "choose one with --variable"
        )
    name = matrices[0]
    if _is_coordinates(arrays[name], [x for n, x in arrays.items() if n != name]):
        raise ValueError(
            f"{name} seems to hold the coordinates of a sparse array; save that with "
            f"scipy.sparse.save_npz, or pass --variable {name} if it is the matrix"
        )
    return name


def _is_coordinates(matrix: Matrix, others: list[Matrix]) -> bool:
    """Whether it holds indices, beside a value for each and a length for each axis."""
    if not isinstance(matrix, np.ndarray):
        return False
    sizes = [other.size for other in others]
    return (
        len(sizes) > 1
        and min(matrix.shape) <= _MOST_AXES
        and all(length in sizes for length in matrix.shape)
        and bool((np.floor(abs(matrix)) == matrix).all())
    )
