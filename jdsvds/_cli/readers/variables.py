"""Choose the matrix in a file that holds several named arrays."""

from .assembly import Matrix

# Where the SuiteSparse collection keeps the matrix, beside others such as Problem.b.
_SUITESPARSE_MATRIX = "Problem.A"


def choose(variables: dict[str, Matrix], wanted: str | None) -> Matrix:
    names = [name for name, array in variables.items() if array.ndim == 2]
    if not names:
        raise ValueError("the file holds no two-dimensional array of numbers")
    if wanted is not None:
        if wanted not in names:
            raise ValueError(f"no matrix is named {wanted!r}; found {', '.join(names)}")
        return variables[wanted]
    if _SUITESPARSE_MATRIX in names:
        return variables[_SUITESPARSE_MATRIX]
    # To MATLAB, scalars and vectors are matrices too.
    names = [name for name in names if min(variables[name].shape) > 1] or names
    if len(names) > 1:
        raise ValueError(
            f"the file holds several matrices ({', '.join(names)}); "
            "choose one with --variable"
        )
    return variables[names[0]]
