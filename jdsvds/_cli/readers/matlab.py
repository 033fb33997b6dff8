"""MATLAB's .mat files, up to version 7.

From version 5 on scipy.io.loadmat is not used: it unzips and allocates whatever the
file declares, and an unknown element type can crash the interpreter.
"""

import io
import math
import warnings
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np
import scipy.io
from scipy import sparse

from .assembly import Array, Matrix, check_indices, check_pointers
from .options import ReadOptions
from .reading import Reading
from .variables import choose

# The file's header ends with its version and a byte-order mark.
_HEADER_BYTES = 128
_VERSION = slice(124, _HEADER_BYTES)
_BYTE_ORDERS: dict[bytes, Literal["little", "big"]] = {
    b"\x00\x01IM": "little",
    b"\x01\x00MI": "big",
}
_HDF5_VERSIONS = (b"\x00\x02IM", b"\x02\x00MI")

# Element types, array classes and flags, as "MAT-File Format" numbers them.
_BYTES, _MATRIX, _COMPRESSED = 2, 14, 15
_DTYPES = {
    **{1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4"},
    **{7: "f4", 9: "f8", 12: "i8", 13: "u8"},
}
_STRUCT, _TEXT, _SPARSE, _SINGLE, _DENSE, _OPAQUE = 2, 4, 5, 7, range(6, 16), 17
_CLASS_BITS, _LOGICAL_BIT, _COMPLEX_BIT = 0xFF, 0x200, 0x800
_TAG_BYTES = 8
# Deeper structs are passed over, which bounds the recursion.
_MAX_DEPTH = 8

_Variables: TypeAlias = Iterator[tuple[str, Matrix | None]]


def has_header(content: bytes) -> bool:
    return content[_VERSION] in (*_BYTE_ORDERS, *_HDF5_VERSIONS)


def read(content: bytes, options: ReadOptions) -> Reading:
    if content[_VERSION] in _HDF5_VERSIONS:
        raise ValueError("this MATLAB 7.3 file lacks its HDF5 data; save it again")
    read_variables = _version_5 if has_header(content) else _version_4
    return choose(dict(read_variables(content, options)), options.variable)


def _version_4(content: bytes, options: ReadOptions) -> _Variables:
    # Version 4 has no signature, but its first word is small enough to hold a zero.
    refusal = "this is no whole MATLAB file; save it with save -v7"
    if 0 not in content[:4]:
        raise ValueError(refusal)
    try:
        with warnings.catch_warnings(action="error"):
            variables = scipy.io.loadmat(io.BytesIO(content), spmatrix=False)
    except Exception as error:  # SciPy's reader fails in many ways.
        raise ValueError(f"{refusal} ({error})") from error
    for name, array in variables.items():
        if array.dtype.kind in "biufc" and array.ndim == 2:
            options.check_shape(array.shape, array.size, f"variable {name!r}")
            yield name, array


@dataclass(frozen=True)
class _Element:
    """A tagged piece of a file: numbers, or a sequence of further elements."""

    type: int
    data: memoryview
    byte_order: Literal["little", "big"]

    def parts(self) -> Iterator["_Element"]:
        rest = self.data
        while rest:
            small_size, kind = divmod(int.from_bytes(rest[:4], self.byte_order), 2**16)
            # Up to four bytes of data may sit in the second half of the tag.
            start = 4 if small_size else _TAG_BYTES
            size = small_size or int.from_bytes(rest[4:start], self.byte_order)
            end = start + size
            if end > len(rest):
                raise ValueError(
                    f"an element takes {end} bytes, but {len(rest)} are left; "
                    "the file is cut short or damaged"
                )
            yield _Element(kind, rest[start:end], self.byte_order)
            rest = rest[end if kind == _COMPRESSED else end + -end % _TAG_BYTES :]

    def numbers(self) -> Array:
        if self.type not in _DTYPES:
            raise ValueError(f"an element of type {self.type} stands for numbers")
        dtype = np.dtype(_DTYPES[self.type]).newbyteorder(self.byte_order)
        return np.frombuffer(self.data, dtype)

    def integers(self) -> Array:
        if (numbers := self.numbers()).dtype.kind == "f" or not numbers.size:
            raise ValueError("an array's header lacks its sizes or flags")
        return numbers.astype(np.int64)


def _version_5(content: bytes, options: ReadOptions) -> _Variables:
    byte_order = _BYTE_ORDERS[content[_VERSION]]
    file = _Element(0, memoryview(content)[_HEADER_BYTES:], byte_order)
    unzipped_size = 0
    for number, element in enumerate(file.parts(), 1):
        try:
            if element.type == _COMPRESSED:
                room = int(options.size_limit) - unzipped_size
                unzipper = zlib.decompressobj()
                data = memoryview(unzipper.decompress(element.data, room + 1))
                unzipped_size += len(data)
                options.check_size(unzipped_size, "the unzipped file")
                if not unzipper.eof:
                    raise ValueError("its zipped data is cut short")
                element = _next(_Element(0, data, byte_order).parts())
            yield from _matrices(element, (), options)
        except (ValueError, zlib.error) as error:
            raise ValueError(f"variable number {number}: {error}") from error


def _next(parts: Iterator[_Element]) -> _Element:
    if (part := next(parts, None)) is None:
        raise ValueError("an array ends before its data")
    return part


def _matrices(
    element: _Element, path: tuple[str, ...], options: ReadOptions
) -> _Variables:
    """The arrays in a variable or a struct's field, with names like Problem.A."""
    if element.type != _MATRIX or not element.data:
        return
    parts = element.parts()
    flags = int(_next(parts).integers()[0])
    array_class = flags & _CLASS_BITS
    # An object, such as a table, has no dimensions before its name.
    shape = () if array_class == _OPAQUE else tuple(_next(parts).integers().tolist())
    own_name = _name(_next(parts).data)
    path = path or (own_name,)
    # MATLAB keeps the data of its objects in a nameless variable.
    if array_class == _TEXT or not path[0]:
        return
    if array_class in (_SPARSE, *_DENSE) and len(shape) == 2:
        yield ".".join(path), _matrix(parts, flags, shape, options)
    elif array_class == _STRUCT and shape == (1, 1) and len(path) <= _MAX_DEPTH:
        length, names = int(_next(parts).integers()[0]), _next(parts).data
        for start in range(0, len(names), max(length, 1)):
            field = _name(names[start : start + length])
            yield from _matrices(_next(parts), (*path, field), options)
    else:
        yield ".".join(path), None


def _name(padded: memoryview) -> str:
    return bytes(padded).partition(b"\0")[0].decode("latin-1")


def _matrix(
    parts: Iterator[_Element], flags: int, shape: tuple[int, int], options: ReadOptions
) -> Matrix:
    if min(shape) < 0:
        raise ValueError(f"the shape {shape} is negative")
    if flags & _CLASS_BITS != _SPARSE:
        options.check_shape(shape, math.prod(shape), "its header")
        return _values(parts, flags, math.prod(shape)).reshape(shape, order="F")
    indices, pointers = _next(parts).numbers(), _next(parts).integers()
    # The arrays may have room for more entries than are in use.
    room, indices = len(indices), indices[: pointers[-1]]
    options.check_shape(shape, len(indices), "its header")
    check_indices(indices, shape[0], "row indices")
    check_pointers(pointers, shape[1], len(indices), "column pointers")
    if flags & _LOGICAL_BIT:
        truths = _next(parts)
        # MATLAB writes a byte for each, but labels them as doubles.
        is_bytes = len(truths.data) in (room, len(indices))
        parts = iter([replace(truths, type=_BYTES) if is_bytes else truths])
    values = _values(parts, flags, len(indices))
    return sparse.csc_array((values, indices.astype(np.int64), pointers), shape=shape)


def _values(parts: Iterator[_Element], flags: int, count: int) -> Array:
    def component() -> Array:
        numbers = _next(parts).numbers()
        may_have_room = flags & _CLASS_BITS == _SPARSE
        if len(numbers) < count or (len(numbers) > count and not may_have_room):
            raise ValueError(f"{count} values are promised, but {len(numbers)} follow")
        # Whole numbers are stored in the smallest type that holds them.
        return numbers[:count].astype("f" if flags & _CLASS_BITS == _SINGLE else "d")

    if not flags & _COMPLEX_BIT:
        return component()
    pairs = np.column_stack((component(), component()))
    return pairs.view(np.result_type(pairs, np.complex64))[:, 0]
