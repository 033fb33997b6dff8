import numpy as np
import pytest
from numpy.testing import assert_array_equal

from jdsvds._cli.readers import ReadOptions, read_matrix

MATRIX = [[1500, -2.5], [0.25, 4], [7, 0]]
CLEAN = "1500,-2.5\n0.25,4\n7,0\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        path = tmp_path / "a.csv"
        path.write_bytes(text.encode())
        return read_matrix(path, ReadOptions(**options)).matrix

    return read


AS_SAVED = {
    "clean": CLEAN,
    "windows": "\ufeff" + CLEAN.replace("\n", "\r\n"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "aligned": "1500  -2.5\n 0.25\t  4\n    7   0\n",
    "comma and tab": CLEAN.replace(",", ",\t"),
    "semicolons": GERMAN,
    "blanks and decimal commas": GERMAN.replace(";", " "),
    "separator hint": "sep=;\n" + GERMAN,
    "quoted": '"1500","-2,5"\n"0,25","4"\n"7","0"\n',
    "thousands": CLEAN.replace("1500", '"1,500"'),
    "german thousands": GERMAN.replace("1500", "1.500"),
    "exponents": CLEAN.replace("1500", "1.5D+03"),
    "typographic minus": CLEAN.replace("-", "\N{MINUS SIGN}"),
    "header": "a,b\n" + CLEAN,
    "titles": "Loads, in kN; draft\n,\nRun,3,of 2024\n\nx1,x2\n" + CLEAN,
    "title alone": "Loads, in kN, draft\n" + CLEAN,
    "comments": "# 1,2\n" + CLEAN + "% 3,4\n",
    "empty rows": CLEAN.replace("\n", "\n,\n\n"),
    "margins": ",,\n,1500,-2.5,\n,0.25,4,\n,7,0,\n",
    "labels": 'name,a,b\n"Doe, J",1500,-2.5\nx,0.25,4\ny,7,0\n',
    "pandas": ",0,1\n0,1500,-2.5\n1,0.25,4\n2,7,0\n",
    "r": '"","V1","V2"\n"1",1500,-2.5\n"2",0.25,4\n"3",7,0\n',
}


@pytest.mark.parametrize("form", AS_SAVED)
def test_saved_forms_give_the_same_matrix(read, form):
    assert_array_equal(read(AS_SAVED[form]), MATRIX)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("shape", [(30, 4), (1, 4), (4, 1)])
def test_reads_what_numpy_writes(tmp_path, dtype, shape):
    real, imaginary = np.random.default_rng(0).normal(size=(2, *shape))
    a = real + 1j * imaginary if dtype is complex else real
    np.savetxt(tmp_path / "a.txt", a, header="made by a test")
    assert_array_equal(read_matrix(tmp_path / "a.txt", ReadOptions()).matrix, a)


def test_matlab_complex_numbers(read):
    assert_array_equal(read("1+2i,3\n-4i,5-1e1i\n"), [[1 + 2j, 3], [-4j, 5 - 10j]])


def test_short_runs_of_whole_numbers_are_data(read):
    assert_array_equal(read("1,2,3\n2,5,6\n3,8,9\n"), [[1, 2, 3], [2, 5, 6], [3, 8, 9]])


@pytest.mark.parametrize(
    ("text", "message", "options", "expected"),
    [
        ("1,234;5\n", "line 1: '1,234'.*--decimal", {"decimal": ","}, [[1.234, 5]]),
        ('"1,234",5\n', "line 1: '1,234'.*--decimal", {"decimal": "."}, [[1234, 5]]),
        ("1.234;5\n", "line 1: '1.234'.*--decimal", {"decimal": ","}, [[1234, 5]]),
        ("1,.5\n2,.7\n", "counts up from 1", {"skip_columns": 1}, [[0.5], [0.7]]),
        ("0,5\n1,7\n2,4\n", "may be an index", {"skip_columns": 1}, [[5], [7], [4]]),
        ("id,a\n17,5\n", "'id'.* an index", {"skip_columns": 0}, [[17, 5]]),
        ("x,5\ny,7\n", "line 1 starts with 'x'", {"skip_columns": 1}, [[5], [7]]),
        ("n,a\nx,5\nTotal,6\n", "'Total'", {"skip_columns": 1}, [[5], [6]]),
        ("0,1,2\n5,7,4\n", "may be a header", {"skip_rows": 1}, [[5, 7, 4]]),
        ("Title\n7,8\n.5,4\n", "--skip-rows 2 drops", {"skip_rows": 2}, [[0.5, 4]]),
        ("t,2020\n5,7\n", "--skip-rows 1", {"skip_rows": 1}, [[5, 7]]),
        ("a,b\n1,5,2,5\n", "under 2 headings", {"skip_rows": 1}, [[1, 5, 2, 5]]),
        ("5:7\n", "'5:7' is not", {"delimiter": ":"}, [[5, 7]]),
    ],
)
def test_doubt_is_refused_until_a_flag_ends_it(read, text, message, options, expected):
    with pytest.raises(ValueError, match=message):
        read(text)
    assert_array_equal(read(text, **options), expected)


FAULTS = {
    "no line holds a row of numbers": "a,b\nc,d\n",
    "line 4 has 3 columns, but line 1 has 2": CLEAN + "1,2,3\n",
    "line 2: a cell is empty": CLEAN.replace("0.25", ""),
    "line 3: a cell is empty": "name,a\nx,1\ny,\nz,2\n",
    "line 1: 'NA' is not": "NA,NA\n" + CLEAN,
    "line 1: '#N/A' is not": "#N/A,1\n" + CLEAN,
    "line 1 starts with 'l500'": CLEAN.replace("1500", "l500"),
    "line 2: 'inf' is not a finite": CLEAN.replace("4", "inf"),
    "line 1: '1 234' is not": "1 234\t5 678\n",
    "line 2 has 2 columns under 3 headings": "a,b,c\n1,2\n",
    "line 4: 'Total' is not": CLEAN + "Total,1.5\n",
    "line 2: '0.25' .* with a decimal comma": GERMAN.replace("0,25", "0.25"),
}


@pytest.mark.parametrize("message", FAULTS)
def test_faults_are_named(read, message):
    with pytest.raises(ValueError, match=message):
        read(FAULTS[message])
