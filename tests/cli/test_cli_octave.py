import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from jdsvds._cli.readers import ReadOptions, read_matrix

SHAPE = "# rows: 2\n# columns: 3\n"
REAL = [[4, 0, 0], [0, 1, 3]]
COMPLEX = [[4j, 0, 0], [0, 1, 3]]


def variable(kind, body, name="A"):
    return f"# name: {name}\n# type: {kind}\n{body}\n\n"


DENSE = variable("matrix", SHAPE + " 4 0 0\n 0 1 3\n")
SPARSE = variable("sparse matrix", f"# nnz: 3\n{SHAPE}1 1 4\n2 2 1\n2 3 3\n")


@pytest.fixture(params=["a.txt", "a.mat"])
def read(tmp_path, request):
    def read(text, **options):
        path = tmp_path / request.param
        path.write_text("# Created by Octave 9.2.0\n" + text, newline="\r\n")
        matrix = read_matrix(path, ReadOptions(**options)).matrix
        return matrix.toarray() if sparse.issparse(matrix) else matrix

    return read


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (DENSE, REAL),
        (SPARSE, REAL),
        (variable("int32 matrix", "# ndims: 2\n 2 3\n 4\n 0\n 0\n 1\n 0\n 3\n"), REAL),
        (variable("diagonal matrix", SHAPE + "4\n1\n"), [[4, 0, 0], [0, 1, 0]]),
        (
            variable("complex matrix", SHAPE + "(0,4) (0,0) (0,0)\n(0,0) (1,0) (3,0)"),
            COMPLEX,
        ),
        (
            variable(
                "sparse complex matrix",
                f"# nnz: 3\n{SHAPE}1 1 (0,4)\n2 2 (1,0)\n2 3 (3,0)\n",
            ),
            COMPLEX,
        ),
        (variable("string", "# elements: 1\n# length: 3\n1 2\n", "s") + DENSE, REAL),
        (DENSE + variable("scalar", "7\n", "n"), REAL),
    ],
)
def test_kinds(read, text, expected):
    assert_array_equal(read(text), expected)


def test_several_matrices_are_not_stacked(read):
    text = DENSE.replace("4", "9") + SPARSE.replace("A", "B")
    with pytest.raises(ValueError, match=r"\(A, B\); choose one"):
        read(text)
    assert_array_equal(read(text, variable="B"), REAL)


FAULTS = {
    "line 3: the header promises 3 lines of numbers, but 2": SPARSE[:-8],
    r"line 9: entry \(2, 4\) lies outside": SPARSE.replace("2 3 3", "2 4 3"),
    "lacks its rows or columns": DENSE.replace("columns", "cols"),
    "no two-dimensional array": variable("matrix", "# ndims: 3\n 1 1 2\n 4\n 5\n"),
    "save -v7": variable("cell", SHAPE, "c") + DENSE,
    "size limit": SPARSE.replace("rows: 2", "rows: 2000000000000"),
}


@pytest.mark.parametrize("message", FAULTS)
def test_faults_are_named(read, message):
    with pytest.raises(ValueError, match=message):
        read(FAULTS[message])
