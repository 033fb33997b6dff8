"""A dense Hermitian matrix as ``Q T Q^H``, which then gives any eigenpairs cheaply.

See Golub and Van Loan, Matrix Computations, 4th edition, sections 8.3 and 8.4.
"""

import ctypes
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
from scipy import linalg
from scipy.linalg import cython_lapack

from .arrays import Array, in_double, routine

# The columns of a panel, for which LAPACK's blocked routines need room.
PANEL = 64
# Beyond this share of the eigenvectors, computing all of them is the faster.
SUBSET_SHARE = 1 / 8


class Reduction:
    """Householder's reduction to a real tridiagonal T. It overwrites the matrix."""

    def __init__(self, matrix: Array) -> None:
        matrix = matrix.astype(in_double(matrix.dtype), copy=False)
        # Of a Hermitian matrix in the order of rows, LAPACK sees the conjugate.
        if not matrix.flags.f_contiguous:
            matrix = np.asfortranarray(np.conjugate(matrix, out=matrix).T)
        size, dtype = len(matrix), matrix.dtype
        self._reflectors, self._scalars = matrix, np.zeros(size, dtype)
        self._diagonal, off = np.empty(size), np.zeros(size)
        work = np.empty(PANEL * size, dtype)
        name = "zhetrd" if dtype.kind == "c" else "dsytrd"
        parts = self._diagonal, off, self._scalars
        _lapack(name, b"L", size, matrix, size, *parts, work, len(work))
        self._off = off[: size - 1]
        # Ascending.
        self.eigenvalues: Array = self._diagonal.copy()
        _lapack("dsterf", size, self.eigenvalues, off.copy())

    def eigenvectors(self, first: int, stop: int) -> Array:
        """Return those with a range of places."""
        size = len(self._diagonal)
        if 0 < stop - first <= SUBSET_SHARE * size:
            # Bisection and inverse iteration can fail in a tight cluster.
            with suppress(np.linalg.LinAlgError):
                _, vectors = linalg.eigh_tridiagonal(
                    self._diagonal,
                    self._off,
                    select="i",
                    select_range=(first, stop - 1),
                    lapack_driver="stebz",
                )
                if vectors.shape[1] == stop - first:
                    return self._rotated(vectors, b"N")
        vectors = np.empty((size, size), order="F")
        work, counts = np.empty(size**2 + 4 * size + 1), np.empty(5 * size + 3, np.intc)
        tridiagonal = self._diagonal.copy(), np.r_[self._off, 0.0]
        spaces = work, len(work), counts, len(counts)
        _lapack("dstedc", b"I", size, *tridiagonal, vectors, size, *spaces)
        del work, spaces
        return self._rotated(vectors[:, first:stop], b"N")

    def solve(self, b: Array, shifts: Array) -> Array:
        """Solve for each column with the matrix less that column's shift."""
        x = self._rotated(b, b"C" if b.dtype.kind == "c" else b"T")
        gtsv, off = routine("gtsv", x.dtype), self._off.astype(x.dtype)
        for column, shift in zip(x.T, shifts.tolist(), strict=True):
            *_, solution, failed = gtsv(off, self._diagonal - shift, off, column)
            column[:] = 0 if failed else solution
        return self._rotated(x, b"N")

    def _rotated(self, block: Array, transpose: bytes) -> Array:
        """Return Q, or its adjoint, times a block."""
        reflectors = self._reflectors
        block, size = np.array(block, reflectors.dtype, order="F"), len(reflectors)
        work = np.empty(PANEL * (block.shape[1] + PANEL + 1), block.dtype)
        name = "zunmtr" if block.dtype.kind == "c" else "dormtr"
        factors = reflectors, size, self._scalars
        target = block, size, work, len(work)
        _lapack(name, b"L", b"L", transpose, *block.shape, *factors, *target)
        return block


def _lapack(name: str, *arguments: Array | bytes | int) -> None:
    """Call one of LAPACK's. Unlike SciPy's wrappers, this lets other threads run."""
    status = ctypes.c_int()
    _routine(name)(*map(_pointer, arguments), ctypes.byref(status))
    if status.value:
        raise np.linalg.LinAlgError(f"LAPACK's {name} failed with {status.value}.")


def _pointer(argument: Array | bytes | int) -> Any:
    if isinstance(argument, np.ndarray):
        return ctypes.c_void_p(argument.ctypes.data)
    if isinstance(argument, bytes):
        return argument
    return ctypes.byref(ctypes.c_int(argument))


@cache
def _routine(name: str) -> Any:
    capsule, api = cython_lapack.__pyx_capi__[name], ctypes.pythonapi
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    pointer_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    signature = name_of(("PyCapsule_GetName", api))(capsule)
    address = pointer_of(("PyCapsule_GetPointer", api))(capsule, signature)
    return ctypes.CFUNCTYPE(None)(address)
