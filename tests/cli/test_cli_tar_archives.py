"""Tar archives, laid out as the SuiteSparse collection's are."""

import gzip
import io
import tarfile

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal
from scipy import sparse

from jdsvds._cli.readers import ReadOptions, read_matrix

A = np.array([[1.0, 0, 2], [0, 3, 0], [4, 0, 5]])
B = np.array([[7.0], [8], [9]])


def market(matrix):
    stream = io.BytesIO()
    scipy.io.mmwrite(stream, matrix)
    return stream.getvalue()


def boeing(matrix):
    stream = io.StringIO()
    scipy.io.hb_write(stream, sparse.csc_array(matrix))
    return stream.getvalue().encode()


def tar(members, form=tarfile.GNU_FORMAT, headers=()):
    """None stands for a link to a file that is not there."""
    stream = io.BytesIO()
    with tarfile.open(fileobj=stream, mode="w", format=form) as archive:
        for name, content in members.items():
            info = tarfile.TarInfo(name)
            info.size, info.pax_headers = len(content or b""), dict(headers)
            if content is None:
                info.type, info.linkname = tarfile.SYMTYPE, "elsewhere.mtx"
            archive.addfile(info, io.BytesIO(content or b""))
    return stream.getvalue()


MAIN = market(sparse.coo_array(A))
EXTRAS = {"n.1/n.1_b.mtx": market(B), "n.1/n.1_names.txt": b"x\ny\nz\n"}
PUBLISHED = gzip.compress(tar(EXTRAS | {"n.1/n.1.mtx": MAIN}))


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "a.tar.gz").write_bytes(content)
        return read_matrix(tmp_path / "a.tar.gz", ReadOptions(**options))

    return read


@pytest.mark.parametrize(
    "content",
    [
        PUBLISHED,
        gzip.compress(tar(EXTRAS | {"n.1/n.1.rb": boeing(A)})),
        tar({"._a.mtx": b"\0", "a.mtx": MAIN, "README": b"Hello"}, tarfile.PAX_FORMAT),
        tar({"a.csv": b"1,0,2\n0,3,0\n4,0,5\n", "a/a.mtx": None}),
    ],
    ids=["mtx", "rb", "only matrix", "only file"],
)
def test_the_main_matrix_is_read_and_named(read, content, tmp_path):
    reading = read(content)
    assert_array_equal(sparse.csr_array(reading.matrix).toarray(), A)
    assert reading.remarks[0].startswith("note: read the member")
    assert [path.name for path in tmp_path.iterdir()] == ["a.tar.gz"]


@pytest.mark.parametrize("name", ["n.1_b", "n.1_b.mtx", "n.1/n.1_b.mtx"])
def test_variable_chooses(read, name):
    assert_array_equal(read(PUBLISHED, variable=name).matrix, B)


def test_a_table_may_spell_the_signature(read):
    text = "a" * 255 + ",mustard\n3,4\n"
    assert read(text.encode()).matrix.tolist() == [[3, 4]]


HOLES = {"GNU.sparse.map": "0,1", "GNU.sparse.size": "100000"}
FAULTS = {
    "choose one of a.mtx, b.mtx with": (tar({"a.mtx": MAIN, "b.mtx": MAIN}), {}),
    "no member is 'x'; choose one of n.1/n.1_b": (PUBLISHED, {"variable": "x"}),
    "member a.mtx: a .mtx file must start": (tar({"a.mtx": b"1 2\n"}), {}),
    "holds no files": (tar({"a.mtx": None}), {}),
    "tar archive is damaged": (tar({"a.mtx": MAIN})[:520], {}),
    "are for tables": (PUBLISHED, {"edges": True}),
    "member a is over the size limit": (
        tar({"a": b"1"}, tarfile.PAX_FORMAT, HOLES),
        {"size_limit": 50_000},
    ),
}


@pytest.mark.parametrize("message", FAULTS)
def test_faults_are_named(read, message):
    content, options = FAULTS[message]
    with pytest.raises(ValueError, match=message):
        read(content, **options)
