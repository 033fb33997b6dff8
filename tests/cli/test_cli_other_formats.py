"""libsvm is read; Parquet, METIS and PETSc are named. None passes for a table."""

import re
import shutil
import struct
import subprocess
import sys

import pytest

from jdsvds._cli.readers import ReadOptions, read_matrix

LIBSVM = b"# Samples\n-1\n+1 qid:3 1:0.5 3:1e-1 # first\n2,3 2:4\n"
CYCLE = b"4 4\n2 4\n1 3\n2 4\n1 3\n"
WEIGHTED_PATH = b"% A path\n4 2 011 2\n5 6 2 7\n5 6 1 7 3 8\n% c\n5 6 2 8\n5 6\n"


@pytest.fixture
def read(tmp_path):
    def read(content, name="a", **options):
        (tmp_path / name).write_bytes(content)
        return read_matrix(tmp_path / name, ReadOptions(**options)).matrix

    return read


def test_libsvm_is_read(read):
    pytest.importorskip("sklearn")
    assert read(LIBSVM).toarray().tolist() == [[0, 0, 0], [0.5, 0, 0.1], [0, 4, 0]]
    with pytest.raises(ValueError, match="libsvm file, but is no valid one"):
        read(LIBSVM + b"1 3:1 2:1\n")
    with pytest.raises(ValueError, match=r"largest index: .* size limit"):
        read(b"1 2000000000:1\n")


def test_libsvm_is_named_without_its_library(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn.datasets", None)
    with pytest.raises(ValueError, match=r'libsvm .* pip install "\.\[sklearn\]"'):
        read(LIBSVM)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (b"PAR1\x15\x04\0\0\0PAR1", {}, "Parquet file; .*read_parquet"),
        (struct.pack(">6id", 1211216, 1, 1, 1, 1, 0, 2), {"name": "a.mat"}, "PETSc"),
        (struct.pack(">6qd", 1211216, 1, 1, 1, 1, 0, 2), {}, "PETSc binary"),
        (b"Mat Object: 1 MPI process\n  type: seqaij\nrow 0: (0, 2.)\n", {}, "PETSc"),
        (CYCLE, {}, "METIS"),
        (CYCLE, {"edges": True}, "METIS"),
        (b"3 1\n\n3\n2\n", {}, "METIS"),
    ],
)
def test_other_formats_are_named(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


@pytest.mark.skipif(not shutil.which("awk"), reason="needs awk")
def test_the_conversion_of_a_metis_graph_works(read):
    with pytest.raises(ValueError, match="METIS") as refusal:
        read(WEIGHTED_PATH)
    program = re.search("awk '(.*)'", str(refusal.value))[1]
    edges = subprocess.check_output(["awk", program], input=WEIGHTED_PATH)
    matrix = read(edges, edges=True).toarray()
    assert matrix.tolist() == [[0, 7, 0], [7, 0, 8], [0, 8, 0]]


@pytest.mark.parametrize(
    ("content", "options", "shape"),
    [
        (b"PAR1,PAR2\n3,4\n", {}, (1, 2)),
        (CYCLE, {"skip_rows": 0}, (5, 2)),
        (CYCLE.replace(b"4 4", b"4 5"), {}, (5, 2)),
        (b"3 3\n2 3\n1 5\n1 9\n", {}, (4, 2)),
        (b"2 2\n1 2\n1 2\n", {}, (3, 2)),
        (b"1 0\n", {}, (1, 2)),
        (b"5 12:30\n7 12:45\n", {"drop_columns": ["2"]}, (2, 1)),
        (b"5 12:30\n7 12:45\n", {"edges": True}, (4, 4)),
        (b"2020 12:30\n7 4\n", {"skip_rows": 1}, (1, 2)),
    ],
)
def test_tables_that_resemble_them_are_still_read(read, content, options, shape):
    assert read(content, **options).shape == shape
