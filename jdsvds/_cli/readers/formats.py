"""Tell the format of a file from its content, and vet the matrix that it holds."""

import gzip
import io
import zlib
from dataclasses import replace
from pathlib import Path
from typing import IO, cast

import numpy as np
from scipy import sparse

from . import (
    foreign,
    harwell_boeing,
    hdf5,
    libsvm,
    matlab,
    matrix_market,
    numpy_files,
    octave,
    tables,
    tar_archives,
)
from .assembly import Matrix
from .decoding import ENCODING_ADVICE, UNDECODED, decode, with_printable_labels
from .options import ReadOptions
from .reading import Reading

_GZIP_MAGIC = b"\x1f\x8b"
# Without its header such a file could pass for a table, and be misread as one.
_HEADER_OF_SUFFIX = {
    **dict.fromkeys((".mtx", ".mm"), "a '%%MatrixMarket' banner"),
    **dict.fromkeys((".rb", ".hb", ".rua", ".rsa"), "a Harwell-Boeing header"),
    **dict.fromkeys((".npy", ".npz"), "NumPy's signature"),
}


def read_matrix(path: Path, options: ReadOptions) -> Reading:
    """The matrix is finite, not empty, float or complex, and dense or CSR."""
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    try:
        reading = _parse(_content(path, options), suffix, options)
        return replace(reading, matrix=_vetted(reading.matrix))
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error


def _content(path: Path, options: ReadOptions) -> bytes:
    options.check_size(path.stat().st_size, "the file")
    with path.open("rb") as stream:
        content = options.read_all(stream, "the file")
    if not content.startswith(_GZIP_MAGIC):
        return content
    try:
        with gzip.open(io.BytesIO(content)) as unzipped:
            return options.read_all(cast(IO[bytes], unzipped), "the unzipped file")
    except (OSError, EOFError, zlib.error) as error:
        raise ValueError(f"the gzip data is damaged: {error}") from error


def _parse(content: bytes, suffix: str, options: ReadOptions) -> Reading:
    foreign.refuse_binary(content)
    if content.startswith(numpy_files.NPY_MAGIC):
        reading = Reading(numpy_files.read_npy(content))
    elif content.startswith(numpy_files.NPZ_MAGIC):
        reading = numpy_files.read_npz(content, options)
    elif tar_archives.has_header(content):
        return _parse_member(content, options)
    elif hdf5.has_header(content):
        reading = hdf5.read(content, options)
    elif matlab.has_header(content) or (
        suffix == ".mat" and not octave.has_header(content.decode("ascii", "replace"))
    ):
        reading = matlab.read(content, options)
    else:
        return _parse_encoded(content, suffix, options)
    return _as_it_stands(reading, options)


def _parse_member(archive: bytes, options: ReadOptions) -> Reading:
    path, content, note = tar_archives.member(archive, options)
    try:
        reading = _parse_encoded(content, path.suffix, replace(options, variable=None))
    except ValueError as error:
        raise ValueError(f"member {path}: {error}") from error
    return replace(reading, remarks=[note, *reading.remarks])


def _parse_encoded(content: bytes, suffix: str, options: ReadOptions) -> Reading:
    text = decode(content, options.encoding)
    try:
        return with_printable_labels(_parse_text(text, suffix, options))
    except ValueError as error:
        if not UNDECODED.search(text):
            raise
        raise ValueError(
            f"{error}; also, some bytes cannot be decoded, and {ENCODING_ADVICE}"
        ) from error


def _parse_text(text: str, suffix: str, options: ReadOptions) -> Reading:
    # libsvm and METIS have no signature, so the user's word on the rows overrules them.
    is_table = options.skip_rows is not None
    if matrix_market.has_header(text):
        reading = Reading(matrix_market.read(text, options))
    elif harwell_boeing.has_header(text):
        reading = Reading(harwell_boeing.read(text, options))
    elif octave.has_header(text):
        reading = octave.read(text, options)
    elif suffix in _HEADER_OF_SUFFIX:
        raise ValueError(f"a {suffix} file must start with {_HEADER_OF_SUFFIX[suffix]}")
    elif not (is_table or _may_have_labels(options)) and libsvm.has_header(text):
        reading = libsvm.read(text, options)
    else:
        if not is_table:
            foreign.refuse_text(text)
        return tables.read(text, options)
    return _as_it_stands(reading, options)


def _may_have_labels(options: ReadOptions) -> bool:
    """Whether the flags allow for cells such as 12:30, which libsvm's resemble."""
    is_list = options.edges or options.triples
    return bool(
        is_list or options.drop_columns or options.skip_columns or options.delimiter
    )


def _as_it_stands(reading: Reading, options: ReadOptions) -> Reading:
    # To ignore these would give the values of another matrix than the one meant.
    if options.edges or options.triples or options.drop_columns:
        raise ValueError(
            "--edges, --triples and --drop-columns are for tables of text, and this "
            "file is a matrix as it stands"
        )
    return reading


def _vetted(matrix: Matrix) -> Matrix:
    if matrix.ndim != 2 or 0 in matrix.shape:
        raise ValueError(f"an array of shape {matrix.shape} is not a matrix")
    if matrix.dtype.kind not in "biufc":
        raise ValueError(f"the entries have type {matrix.dtype}, and are not numbers")
    if sparse.issparse(matrix) and matrix.dtype.kind == "b":
        matrix = matrix.tocoo().tocsr()  # True twice over is True, not 2.
    double = "D" if matrix.dtype.kind == "c" else "d"
    precision = matrix.dtype.char if matrix.dtype.char in "fF" else double
    with np.errstate(over="ignore"):  # An overflow is named below, with its place.
        matrix = matrix.astype(precision, copy=False)
    if sparse.issparse(matrix):
        matrix = matrix.tocsr()
    if not np.isfinite(matrix.data if sparse.issparse(matrix) else matrix).all():
        entries = sparse.coo_array(matrix)
        at = np.isfinite(entries.data).argmin()
        raise ValueError(
            f"row {entries.row[at] + 1}, column {entries.col[at] + 1} holds "
            f"{entries.data[at]}; every entry must be finite"
        )
    return matrix
