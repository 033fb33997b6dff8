"""HDF5 files, written here in the layouts of AnnData, 10x and MATLAB 7.3."""

import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from jdsvds._cli.readers import ReadOptions, read_matrix

h5py = pytest.importorskip("h5py")

A = np.array([[1.0, 0, 2], [0, 3, 4]])
ROWS, COLUMNS = ["r1", "ré"], ["a", "b", "c"]
MATLAB_HEADER = b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM"


@pytest.fixture
def file(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w", userblock_size=512) as file:
        yield file


@pytest.fixture
def read(file, tmp_path):
    def read(header=b"", **options):
        file.close()
        with (tmp_path / "a.h5").open("r+b") as stream:
            stream.write(header)
        return read_matrix(tmp_path / "a.h5", ReadOptions(**options))

    return read


def check(reading, matrix, rows=(), columns=()):
    assert_array_equal(sparse.csr_array(reading.matrix).toarray(), matrix, strict=True)
    assert list(reading.row_labels) == list(rows)
    assert list(reading.column_labels) == list(columns)


def put_sparse(file, path, matrix, layout, **changes):
    packed = sparse.csr_array(matrix).asformat(layout)
    for part in ("data", "indices", "indptr"):
        file[f"{path}/{part}"] = changes.get(part, getattr(packed, part))


def put_anndata(file, path, matrix, layout="csr", shape=A.shape, **changes):
    if layout == "dense":
        file[path] = matrix
    else:
        put_sparse(file, path, matrix, layout, **changes)
        file[path].attrs.update({"encoding-type": f"{layout}_matrix", "shape": shape})


def put_matlab(file, path, matrix, kind="double"):
    values = matrix.data if sparse.issparse(matrix) else matrix.T
    if values.dtype.kind == "c":
        values = np.rec.fromarrays([values.real, values.imag], names="real,imag")
    if sparse.issparse(matrix):
        file[f"{path}/jc"] = matrix.indptr.astype("u8")
        file[path].attrs["MATLAB_sparse"] = np.uint64(matrix.shape[0])
        if matrix.nnz:
            file[f"{path}/data"] = values
            file[f"{path}/ir"] = matrix.indices.astype("u8")
    else:
        file[path] = values
    file[path].attrs["MATLAB_class"] = np.bytes_(kind)


@pytest.mark.parametrize("layout", ["dense", "csr", "csc"])
def test_anndata(file, read, layout):
    put_anndata(file, "X", A.astype("f"), layout)
    put_anndata(file, "layers/counts", 2 * A.astype("i2"), layout)
    file["obsm/X_pca"] = A[:, :2]
    file["obs/cell"], file["var/_index/values"] = ROWS, COLUMNS
    file["obs"].attrs["_index"], file["var"].attrs["_index"] = "cell", "_index"
    check(read(), A.astype("f"), ROWS, COLUMNS)
    assert "variable X, and not layers/counts, obsm/X_pca" in read().remarks[0]
    for name in ("counts", "layers/counts", "/layers/counts"):
        check(read(variable=name), 2 * A, ROWS, COLUMNS)
    check(read(variable="obsm/X_pca"), A[:, :2], ROWS)


def test_anndata_before_encoding_types(file, read):
    put_sparse(file, "X", A, "csr")
    file["X"].attrs.update(h5sparse_format="csr", h5sparse_shape=A.shape)
    check(read(), A)


@pytest.mark.parametrize("features", ["features/id", "genes"])
def test_10x(file, read, features):
    put_sparse(file, "matrix", A.astype("i4"), "csc")
    file["matrix/shape"], file[f"matrix/{features}"] = A.shape, ROWS
    file["matrix/barcodes"] = np.array(COLUMNS, "S")
    check(read(), A, ROWS, COLUMNS)


@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize("matrix", [A, A + 1j * A[::-1], 0 * A])
def test_matlab(file, read, form, matrix):
    put_matlab(file, "M", form(matrix))
    put_matlab(file, "title", np.full((2, 5), 65, "u2"), "char")
    put_matlab(file, "#refs#/a", A)
    check(read(MATLAB_HEADER), matrix)


def test_the_collections_problem(file, read):
    put_matlab(file, "Problem/A", sparse.csc_array(A))
    put_matlab(file, "Problem/aux/coord", 2 * A)
    file["Problem"].attrs["MATLAB_class"] = np.bytes_("struct")
    check(read(MATLAB_HEADER), A)
    for name in ("Problem.aux.coord", "Problem/aux/coord"):
        check(read(variable=name), 2 * A)


def test_plain_datasets(file, read):
    file["X"], file["group/Y"], file["vector"] = A, 2 * A.astype(">i2"), A[0]
    file["words"], file["link"] = [ROWS, ROWS], h5py.ExternalLink("other.h5", "/")
    check(read(variable="group/Y"), 2 * A)
    with pytest.raises(ValueError, match=r"several matrices \(X, group/Y\)"):
        read()
    with pytest.raises(ValueError, match="named 'Z'; found X, group/Y"):
        read(variable="Z")


@pytest.mark.parametrize("dtype", [">f8", "f2"])
def test_sparse_values_that_scipy_does_not_take(file, read, dtype):
    put_anndata(file, "X", A, data=np.arange(1, 5).astype(dtype))
    check(read(), A)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"indices": [0, 2, 1, 9]}, "variable X: the indices hold 9"),
        ({"indptr": [0, 4, 2]}, "pointers do not rise"),
        ({"data": ["a"] * 4}, "not one number for each"),
        ({"shape": [2]}, "not two numbers"),
        ({"shape": [2, 10**12]}, "size limit"),
    ],
)
def test_faults_of_a_sparse_matrix(file, read, changes, message):
    put_anndata(file, "X", A, **changes)
    with pytest.raises(ValueError, match=message):
        read()


def test_sizes_are_checked_before_reading(file, read):
    file.create_dataset("dense", (300, 300), "i1", chunks=True)
    put_anndata(file, "X", A)
    del file["X/indices"]
    file.create_dataset("X/indices", (10**5,), "i8", chunks=True)
    for name in ("dense", "X"):
        with pytest.raises(ValueError, match=f"variable {name}: .* size limit"):
            read(variable=name, size_limit=200_000)


def test_data_in_other_files_is_refused(file, read, tmp_path):
    layout = h5py.VirtualLayout(A.shape, "f8")
    layout[:] = h5py.VirtualSource(tmp_path / "gone.h5", "X", A.shape)
    file.create_virtual_dataset("virtual", layout)
    file.create_dataset("raw", data=A, external=str(tmp_path / "raw.bin"))
    for name in ("virtual", "raw"):
        with pytest.raises(ValueError, match="keeps its data elsewhere"):
            read(variable=name)


def test_a_file_cut_short_is_refused(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["X"] = A
    (tmp_path / "a.h5").write_bytes((tmp_path / "a.h5").read_bytes()[:-8])
    with pytest.raises(ValueError, match="HDF5 file is damaged"):
        read_matrix(tmp_path / "a.h5", ReadOptions())


def test_a_missing_library_gives_the_install_command(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ValueError, match=r'pip install "\.\[hdf5\]"'):
        read()
