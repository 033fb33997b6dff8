import io
import struct
import zipfile

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal
from scipy import sparse

from jdsvds._cli.readers import ReadOptions, read_matrix

A = np.array([[1.0, 0, 0, 2], [0, 3, 0, 0], [4, 0, 5, 0], [0, 0, 0, 6]])
WIDE = A[:2]
CSR = {
    "format": "csr",
    "shape": (2, 2),
    "data": [1.0, 2.0],
    "indices": [0, 1],
    "indptr": [0, 1, 2],
}


def saved(save, *arrays, **keywords):
    stream = io.BytesIO()
    save(stream, *arrays, **keywords)
    return stream.getvalue()


def mat(variables, **keywords):
    return saved(scipy.io.savemat, variables, **keywords)


def npz(**changes):
    return saved(np.savez, **CSR | changes)


def zipped(name, content, compression=zipfile.ZIP_STORED):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", compression) as archive:
        archive.writestr(name, content)
    return stream.getvalue()


def with_words(content, old, new):
    old, new = (struct.pack(f"={len(words)}i", *words) for words in (old, new))
    assert old in content
    return content.replace(old, new, 1)


@pytest.fixture
def read(tmp_path):
    def read(content, name="a", **options):
        (tmp_path / name).write_bytes(content)
        matrix = read_matrix(tmp_path / name, ReadOptions(**options)).matrix
        return matrix.toarray() if sparse.issparse(matrix) else matrix

    return read


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(
    ("stored", "computed"),
    [("?", "d"), ("i1", "d"), ("e", "d"), (">f4", "f"), ("g", "d"), ("F", "F")],
)
def test_npy(read, order, stored, computed):
    a = WIDE.astype(stored, order=order)
    assert_array_equal(read(saved(np.save, a)), a.astype(computed), strict=True)


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "dia", "bsr"])
def test_sparse_npz(read, layout):
    a = sparse.bsr_array(WIDE, blocksize=(1, 2)).asformat(layout)
    assert_array_equal(read(saved(sparse.save_npz, a)), WIDE)


@pytest.mark.parametrize(
    "keywords", [{}, {"do_compression": True}, {"format": "4"}], ids=str
)
@pytest.mark.parametrize("layout", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize("a", [WIDE, WIDE * (1 - 2j), WIDE > 0, 0 * WIDE])
def test_mat(read, keywords, layout, a):
    content = mat({"note": "text", "tol": 1e-3, "M": layout(a)}, **keywords)
    assert_array_equal(read(content, "a.mat"), a)


def test_suitesparse_struct(read):
    problem = {"name": "x", "A": sparse.csc_array(WIDE), "aux": {"coord": A}}
    content = mat({"Problem": problem, "cells": np.array([1, "a"], dtype=object)})
    assert_array_equal(read(content), WIDE)
    assert_array_equal(read(content, variable="Problem.aux.coord"), A)


@pytest.mark.parametrize(
    "content",
    [mat({"x": A, "y": WIDE}), saved(np.savez, x=A, y=WIDE)],
    ids=["mat", "npz"],
)
def test_several_matrices_need_a_name(read, content):
    with pytest.raises(ValueError, match=r"\(x, y\); choose one with --variable"):
        read(content)
    with pytest.raises(ValueError, match="no matrix is named 'z'; found x, y"):
        read(content, variable="z")
    assert_array_equal(read(content, variable="y"), WIDE)


def test_the_choice_is_told(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"X": np.ones((2, 2, 2)), "M": WIDE})
    (remark,) = read_matrix(tmp_path / "a.mat", ReadOptions()).remarks
    assert "read the 2 x 4 variable M, and not X" in remark


@pytest.mark.parametrize(
    "content",
    [
        mat({"X": np.ones((2, 3, 4)), "y": A[:1]}),
        mat({"X": np.array([A, "a"], dtype=object), "y": A[:1]}),
        mat({"X": np.zeros(2, dtype=[("f", float)]), "y": A[:1]}),
        saved(np.savez, X=np.ones((2, 3, 4)), y=A[:1]),
    ],
    ids=["three axes", "cells", "structs", "npz"],
)
def test_a_vector_never_stands_in_for_the_matrix(read, content):
    with pytest.raises(ValueError, match=r"only scalars or vectors \(y\).*--variable"):
        read(content)
    assert_array_equal(read(content, variable="y"), A[:1])


def test_a_vector_alone_is_read(read):
    assert_array_equal(read(mat({"y": A[:1], "note": "text"})), A[:1])


@pytest.mark.parametrize(
    "layout",
    [
        {"coords": [[0, 0, 1], [0, 3, 1]]},
        {"compressed_axes": [0], "indices": [0, 3, 1], "indptr": [0, 2, 3]},
        {"compressed_axes": [1], "indices": [0, 1, 0], "indptr": [0, 1, 2, 2, 3]}
        | {"data": [1, 3, 2]},
    ],
    ids=["coordinates", "rows", "columns"],
)
def test_pydata_sparse(read, layout):
    arrays = {"data": [1, 2, 3], "shape": (2, 4)} | layout
    assert_array_equal(read(saved(np.savez, **arrays, fill_value=0)), WIDE)
    for fill in 7, np.nan:
        with pytest.raises(ValueError, match=f"stand for {fill}, not 0"):
            read(saved(np.savez, **arrays, fill_value=fill))


def test_coordinates_are_not_the_matrix(read):
    arrays = {"at": [[0, 0, 1], [0, 3, 1]], "values": [1, 2, 3], "size": (2, 4)}
    for content in saved(np.savez, **arrays), mat(arrays):
        with pytest.raises(ValueError, match="at seems to hold the coordinates"):
            read(content)
        assert_array_equal(read(content, variable="at"), arrays["at"])


def test_stored_truth_values(read):
    a = sparse.csc_array(([True, False, True], [0, 1, 1], [0, 2, 3]))
    content = mat({"M": a})
    # MATLAB itself labels the three bytes as doubles.
    mislabelled = with_words(content, (3 << 16 | 2,), (3 << 16 | 9,))
    twice = npz(data=[True, True, True], indices=[0, 0, 1], indptr=[0, 2, 3])
    for form in content, mislabelled, saved(sparse.save_npz, a), twice:
        assert_array_equal(read(form), np.eye(2))


def test_pickles_are_never_loaded(read, tmp_path):
    class Tripwire:
        def __reduce__(self):
            return (tmp_path / "loaded").touch, ()

    objects = np.array([[Tripwire()]])
    for content in saved(np.save, objects), saved(np.savez, x=objects, y=A):
        with pytest.raises(ValueError, match="pickled objects"):
            read(content)
    assert_array_equal(read(content, variable="y"), A)
    assert not (tmp_path / "loaded").exists()


HUGE_NPY = saved(np.save, A).replace(b"(4, 4), }" + 12 * b" ", b"(4000000, 4000000), }")
SPARSE_MAT = mat({"M": sparse.csc_array(WIDE)})
FAULTS = {
    "takes 128000000000000 bytes, but 128 follow": HUGE_NPY,
    "member 'x': .* but 128 follow": zipped("x.npy", HUGE_NPY),
    "header is damaged": saved(np.save, A).replace(b"}", b"("),
    r"shape \(4,\) is not a matrix": saved(np.save, A[0]),
    r"shape \(0, 4\) is not a matrix": saved(np.save, A[:0]),
    "are not numbers": saved(np.save, A.astype(str)),
    "row 2, column 2 holds nan": saved(np.save, np.where(A == 3, np.nan, A)),
    "row 2, column 2 holds inf": npz(data=[1, np.inf]),
    "zip archive is damaged": npz()[:-30],
    "save it as CSV": zipped("xl/workbook.xml", ""),
    "NumPy never uses": zipped("x.npy", HUGE_NPY, zipfile.ZIP_BZIP2),
    "member 'shape': .* size limit": npz(shape=(2, 10**12)),
    "indices hold 2, outside 0 to 1": npz(indices=[0, 2]),
    "indices hold -1": npz(indices=[0, -1]),
    "indices are not a vector of integers": npz(indices=[0, 0.5]),
    "pointers do not rise": npz(indptr=[0, 2, 1]),
    "2 index pointers, not 3": npz(indptr=[0, 2]),
    "lacks its 'row' array": npz(format="coo"),
    "row indices hold 7": npz(format="coo", row=[0, 7], col=[0, 1]),
    "blocks do not tile": npz(format="bsr", data=np.ones((2, 3, 1))),
    "does not suit format 'dia'": npz(format="dia"),
    "one integer for each diagonal": npz(format="dia", data=A, offsets=[0]),
    "format 'lil' is unknown": npz(format="lil"),
    "no two-dimensional array": mat({"note": "text"}),
    "cut short": mat({"M": A})[:-8],
    "its header: .* size limit": with_words(mat({"M": A}), (4, 4), (10**6, 10**6)),
    "20 values are promised, but 16": with_words(mat({"M": A}), (4, 4), (4, 5)),
    "type 99 stands for numbers": with_words(mat({"M": A}), (9, 128), (99, 128)),
    "row indices hold 9": with_words(SPARSE_MAT, (12, 0, 1, 0), (12, 0, 9, 0)),
    "column pointers do not rise": with_words(SPARSE_MAT, (1, 2, 2, 3), (2, 1, 2, 3)),
    "lacks its HDF5 data": b"MATLAB 7.3".ljust(124) + b"\x00\x02IM",
}


@pytest.mark.parametrize("message", FAULTS)
def test_faults_are_named(read, message):
    with pytest.raises(ValueError, match=message):
        read(FAULTS[message])


@pytest.mark.parametrize(
    "content",
    [
        saved(np.savez_compressed, x=np.zeros((100, 100))),
        mat({"x": np.zeros((100, 100))}, do_compression=True),
    ],
    ids=["npz", "mat"],
)
def test_size_limit_holds_after_unzipping(read, content):
    with pytest.raises(ValueError, match=r"unzipped \w+ is over the size limit"):
        read(content, size_limit=10_000)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.npy", saved(np.save, WIDE)),
        ("a.npz", saved(np.savez_compressed, x=WIDE)),
        ("a.mat", mat({"P": {"A": sparse.csc_array(WIDE)}})),
        ("a.mat", mat({"M": WIDE}, do_compression=True)),
        ("a.mat", mat({"M": sparse.csc_array(WIDE)}, format="4")),
    ],
    ids=["npy", "npz", "mat", "zipped mat", "mat 4"],
)
def test_a_file_cut_anywhere_is_refused(read, name, content):
    for length in range(len(content)):
        with pytest.raises(ValueError, match=name):
            read(content[:length], name)
