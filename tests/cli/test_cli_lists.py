"""Lists of edges and of entries, from the command line to the saved labels."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from jdsvds._cli import main

PATH = [[0, 1, 0], [0, 0, 1], [0, 0, 0]]
BOTH_WAYS = [[0, 1, 0], [1, 0, 1], [0, 1, 0]]
WEIGHTED = [[0, 0.5, 0], [0, 0, 4], [0, 0, 0]]
RATINGS = [[5, 3], [0, 4]]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(text, flags, status=0):
        Path("a.txt").write_text(text)
        assert main(["a.txt", "-o", "out.npz", *flags.split()]) == status
        return capsys.readouterr().err

    return run


def saved():
    """The matrix, rebuilt from all its triplets, and its labels."""
    with np.load("out.npz") as file:
        labels = [" ".join(file[name]) for name in ("row_labels", "column_labels")]
        return file["u"] * file["s"] @ file["vh"], *labels


@pytest.mark.parametrize(
    ("text", "flags", "expected", "labels"),
    [
        ("9 10\n10 200\n", "", PATH, "9 10 200"),
        ("10 200\n9 10\n", "--symmetric", BOTH_WAYS, "9 10 200"),
        ("b a\na b\na c\n", "--symmetric", BOTH_WAYS, "b a c"),
        ("from,to\n1,2.0\n2,3.0\n", "", PATH, "1 2 3"),
        ("a,b 2\nb 2,c 3\n", "", PATH, "a b 2 c 3"),
        ("s;t;w\nx;y;0,5\ny;z;4\n", "", WEIGHTED, "x y z"),
        ("1\t2 0.5\n2\t3 4\n", "", WEIGHTED, "1 2 3"),
        (",s,t\n0,x,y\n1,y,z\n", "", PATH, "x y z"),
        ('"s" "t" "w"\n"7" "x" "y" 0.5\n"8" "y" "z" 4\n', "", WEIGHTED, "x y z"),
        ("# a b c\n#x y 0.5\ny #z 4\n", "", WEIGHTED, "#x y #z"),
        ("1 2\n#1 3\n2 3\n", "", PATH, "1 2 3"),
        ("#x #y\n#y #z\n", "--comments none", PATH, "#x #y #z"),
        ("s t\nx y\ny z\n", "--skip-rows 1", PATH, "x y z"),
        ("1 2 77 0.5\n2 3 78 4\n", "--drop-columns 3", WEIGHTED, "1 2 3"),
        ("sep=;\ns;t;w\nx;y;0,5\ny;z;4\n", "", WEIGHTED, "x y z"),
        ("Trade,,\n,,\nin 2020,,\ns,t,w\nx,y,0.5\ny,z,4\n", "", WEIGHTED, "x y z"),
        ("Friends,\nx,y\ny,z\n", "", PATH, "x y z"),
        ("rownames,colnames,w\nx,y,0.5\ny,z,4\n", "", WEIGHTED, "x y z"),
        ("1 2\n1 2\n", "--sum-duplicates", [[0, 2], [0, 0]], "1 2"),
        ("1 1 3\n1 2 5\n", "--symmetric", [[3, 5], [5, 0]], "1 2"),
        ("1 2 0\n2 1 5\n", "--symmetric", [[0, 0], [5, 0]], "1 2"),
    ],
)
def test_edges(run, text, flags, expected, labels):
    run(text, f"--edges {flags}")
    matrix, *found = saved()
    assert_allclose(matrix, expected, atol=1e-13)
    assert found == [labels, labels]


@pytest.mark.parametrize(
    "text",
    [
        "1 1 5\n1 7 3\n2 7 4\n",
        "userId,movieId,rating,note\n1,1,5,\n1,7,3,fine\n2,7,4,\n",
        "2::7::4::978\n1::1::5::979\n1::7::3::980\n",
        "% bip weighted\n% 3 2 2\n1 1 5\n1 7 3\n2 7 4\n",
    ],
)
def test_triples(run, text):
    run(text, "--triples")
    matrix, *labels = saved()
    assert_allclose(matrix, RATINGS, atol=1e-13)
    assert labels == ["1 2", "1 7"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("# FromNodeId\tToNodeId\n0\t1\n1\t2\n", PATH),
        ("# Undirected graph: a\n# Nodes: 3 Edges: 2\n0\t1\n1\t2\n", BOTH_WAYS),
        ("# FromNodeId ToNodeId Sign\n0 1 0.5\n1 2 4\n", WEIGHTED),
        ("% sym unweighted\n% 2 3 3\n1 2\n2 3\n", BOTH_WAYS),
        ("% asym posweighted\n1 2 0.5 900\n2 3\t4 901\n", WEIGHTED),
        ("% bip unweighted\n1 1\n1 2\n2 2\n", [[1, 1], [0, 1]]),
    ],
)
def test_a_header_that_names_the_format_needs_no_flag(run, text, expected):
    told = run(text, "")
    assert "by the SNAP header" in told or "by the KONECT header" in told
    assert "warning" not in told
    assert_allclose(saved()[0], expected, atol=1e-13)


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("source target\na b\n", "--edges", "line 1 is read as an entry"),
        ("rownames,s,t\n1,4,5\n2,5,6\n", "--edges", "column 1 ('rownames') is read"),
        ("Ann b\nann c\n", "--edges", "'Ann' and 'ann' are read as different"),
        ("a b 1\nb a 2\n", "--edges --symmetric", "the matrix is not symmetric"),
        ("% sym unweighted\n% 9 3 3\n1 2\n", "", "the header promises 9 edges"),
    ],
)
def test_warnings(run, text, flags, message):
    assert f"jdsvds: warning: {message}" in run(text, flags)


@pytest.mark.parametrize(
    ("text", "flags", "status", "message"),
    [
        ("a b\nc d\na b\n", "--edges", 1, "line 3: 'a', 'b' is listed twice"),
        ("a b 1\nc d\n", "--edges", 1, "line 2 has 2 columns"),
        ("a b NA\nc d 1\n", "--edges", 1, "line 1: 'NA' is not a finite"),
        ("s t w\na b x\nc d 1\n", "--edges", 1, "line 2: 'x' is not a finite"),
        ("s t w\na b 1\nc d NA\n", "--edges", 1, "line 3: 'NA' is not a finite"),
        ("a b x\nc d 1\ne f y\n", "--edges --skip-rows 0", 1, "line 1: 'x'"),
        ("a,,\nb,c,1\n", "--edges --skip-rows 0", 1, "line 1"),
        ("7,,\n1,2,1\n", "--edges", 1, "line 1"),
        ("a\nb\n", "--edges", 1, "line 1 gives 1 of the columns"),
        ("a b x\nc d y\n", "--edges", 1, "--drop-columns 3"),
        ("a,b\n,d\n", "--edges", 1, "line 2: a label is empty"),
        ("1 2 3 4\n", "--edges", 1, "too many for edges"),
        ("#a b\nc d\n", "--edges", 1, "may be a comment or a row"),
        ("#a b\n", "--edges", 1, "--comments none"),
        ("1 2\n", "--triples", 1, "2 of the columns row, column, value"),
        ("# FromNodeId ToNodeId Time\n0 1 900\n", "", 1, "--drop-columns"),
        ("% bip unweighted\n1 1\n", "--edges", 1, "leave out --edges"),
        ("%%MatrixMarket matrix array real general\n1 1\n5\n", "--edges", 1, "tables"),
        ("1 2\n", "--symmetric", 2, "needs --edges"),
        ("1 2\n", "--edges --triples", 2, "choose one"),
        ("1 2\n", "--drop-columns a,", 2, "headings or numbers"),
        ("1 2\n", "--comments //", 2, "or none"),
    ],
)
def test_faults_are_one_line(run, text, flags, status, message):
    (line,) = run(text, flags, status).splitlines()
    assert message in line


def test_a_table_saves_its_labels_too(run):
    run("n,a,kind,b,id\nx,5,p,3,7\ny,0,q,4,9\n", "--drop-columns kind,5")
    matrix, *labels = saved()
    assert_allclose(matrix, RATINGS, atol=1e-13)
    assert labels == ["x y", "a b"]
