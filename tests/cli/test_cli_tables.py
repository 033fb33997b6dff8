import re

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from jdsvds._cli.readers import ReadOptions, read_matrix

MATRIX = [[1500, -2.5], [0.25, 4], [7, 0]]
CLEAN = "1500,-2.5\n0.25,4\n7,0\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def labelled(header, *labels):
    rows = zip(labels, CLEAN.splitlines(), strict=True)
    return header + "\n" + "".join(f"{label},{row}\n" for label, row in rows)


@pytest.fixture
def reading(tmp_path):
    def reading(text, **options):
        path = tmp_path / "a.csv"
        path.write_bytes(text.encode())
        return read_matrix(path, ReadOptions(**options))

    return reading


@pytest.fixture
def read(reading):
    return lambda text, **options: reading(text, **options).matrix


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
    "r without a corner": '"x" "y"\n"3" 1500 -2.5\n"17" 0.25 4\n"42" 7 0\n',
    "pandas saved twice": labelled(",Unnamed: 0,a,b", "0,11", "1,25", "2,39"),
    "readr": labelled("...1,a,b", 11, 25, 39),
    "two levels of labels": labelled(",,a,b", "x,11", "x,25", "y,39"),
    "two levels of headings": labelled(",a,a\n,x,y\nkey,,", 11, 25, 39),
    "years over labels": labelled(",2019,2024", *"xyz"),
    "dates": labelled("day,a,b", "2024-01-31", "2024-02-01 09:00", "3/2/2024"),
    "dotted dates": labelled("day,a,b", "31.01.2024", "1.2.2024", "02.02.2024"),
    "marked labels": labelled("name,a,b", "#ai", "%GC", "z"),
    "marked labels only": labelled(",0,1", "#ff0000", "# of legs", "% fat"),
    "marked heading": labelled(",#a,b", 11, 25, 39).replace(",", "\t"),
    "marked header": labelled("# name,a,b", "#ai", "y", "z"),
    "comment among labels": labelled("name,a,b", "# see 2, p. 3\nx", "y", "z"),
    "comment among quoted labels": labelled("n,a,b", '#"w",1,1\n"x"', '"y"', '"z"'),
    "indented comment": " # two words\n" + CLEAN.replace(",", " "),
    "quoted numeric header": '"450","500"\n' + CLEAN,
    "quoted title": '"Loads"\n' + CLEAN,
    "all quoted": '"1500";"-2,5"\n"0,25";"4"\n"7";"0"\n',
    "title beside the table": labelled("Loads,,\n,a,b", "", "", ""),
    "biom": labelled("# from biom\n#OTU ID,s1,s2", 44, 9, 70).replace(",", "\t"),
    "total row": labelled("n,a,b", *"xyz") + "Grand Total,1507.3,1.5\n",
    "total column": "a,b,Sum\n1500,-2.5,1497.5\n0.25,4,4.25\n7,0,7\n",
    "margins of pandas": "n,a,b,All\nx,1500,-2.5,1497.5\ny,0.25,4,4.25\nz,7,0,7\n"
    "All,1507.25,1.5,1508.75\n",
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
        ("x y\n3 1 0\n9 0 2\n", "row labels", {"skip_columns": 1}, [[1, 0], [0, 2]]),
        ("x y\n3 1 0\n9 0 2\n", "-rows 1", {"skip_rows": 1}, [[3, 1, 0], [9, 0, 2]]),
        ("  x y\nkey\n3 1 0\n9 0 2\n", "labels", {"skip_columns": 1}, [[1, 0], [0, 2]]),
        ('"3",1\n"9",2\n', "in quotes", {"skip_columns": 1}, [[1], [2]]),
        ('"3",1\n9,2\n', "in quotes", {"skip_rows": 1}, [[9, 2]]),
        (",45,50\n17,1,2\n", "an empty cell", {"skip_rows": 1}, [[1, 2]]),
        ("a,userId\n5,17\n", "-columns 2", {"drop_columns": ["2"]}, [[5]]),
        ("# id,a\n17,5\n", "'id'", {"drop_columns": ["id"]}, [[5]]),
        (",index,a\n0,17,5\n", "-columns 1 keeps", {"skip_columns": 1}, [[17, 5]]),
        ("n,a\nx,1\n# y,2\n", "comment or a row", {"comments": "#"}, [[1]]),
        ("n,a\nx,1\n# y,2\n", "comment or a row", {"comments": ""}, [[1], [2]]),
        (",a\n0,1\n#1,2\n", "comment or a row", {"comments": "#"}, [[1]]),
        ("n,a\n7,1\n#ai,2\n", "comment or a row", {"comments": "#"}, [[7, 1]]),
        ("n,a\nx,1\ny,3\nMean,2\n", "'Mean'", {"skip_columns": 1}, [[1], [3], [2]]),
        (",rownames,a\n0,17,5\n", "'rownames'", {"skip_columns": 2}, [[5]]),
        ("5,x\n7,y\n", "--drop-columns 2 ", {"drop_columns": ["2"]}, [[5], [7]]),
        ("a,b\n5,\n7,\n", "--drop-columns 2 ", {"drop_columns": ["b"]}, [[5], [7]]),
        ("n,a,k\nx,1,a 5\ny,2,b 6\n", "'k'", {"drop_columns": ["k"]}, [[1], [2]]),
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
    "line 3: 'NA' is not": "n,a,b\nx,1,2\n#ai,3,NA\n",
    "line 2 has a label but no numbers": "n,a,b\nx,,\ny,1,2\n",
    "line 2: '-' is not": "n,a,b\nx,-,-\ny,1,2\n",
    "line 2 starts with an empty cell": ",a,a\n,5,9\n17,1,2\n",
    "line 2 starts with 'Run'": "Loads\nRun,3\n1,2\n",
    "line 4: 'Total' is not": CLEAN + "Total,1.5\n",
    "line 2: '0.25' .* with a decimal comma": GERMAN.replace("0,25", "0.25"),
}


@pytest.mark.parametrize("message", FAULTS)
def test_faults_are_named(read, message):
    with pytest.raises(ValueError, match=message):
        read(FAULTS[message])


def test_labels_are_kept_and_losses_are_told(reading):
    found = reading("# a note\nn,a,b,All\n#x,1,0,1\n,,,\ny,0,2,2\nAll,1,2,3\n")
    assert_array_equal(found.matrix, [[1, 0], [0, 2]])
    assert (found.row_labels, found.column_labels) == (["#x", "y"], ["a", "b"])
    told = "\n".join(found.remarks)
    for line, fate in enumerate(["comment", "heading", "data", "empty cells"], 1):
        assert re.search(f"line {line} .* {fate}", told)
    for loss in "line 6 .* total", "column 1 .* labels", "column 4 .* total":
        assert re.search(loss, told)


def test_a_bare_matrix_is_read_in_silence(reading):
    assert not reading(CLEAN).remarks


@pytest.mark.parametrize(
    ("text", "warning", "shape"),
    [
        ("450,500,550\n.5,4,1\n", "line 1 .* may be a header", (2, 3)),
        ("year,a\n1990,.5\n2000,4\n2005,1\n", "'year'.* may be an index", (3, 2)),
        (",a,b\nx,1,.5\ny,2,4\n", "'a'.* counts up", (2, 2)),
        ("a,b,c\n1,4,5\n7,2,9\n3,3,6\n", "'c'.* may sum up", (3, 3)),
        ("a,total\n1,4\n7,2\n", "'total'.* may sum up", (2, 2)),
        ("n,a\nx,1\nSubtotal,1\ny,5\n", "'Subtotal'.* may sum up", (3, 1)),
        ("".join(f"{i % 3} {i % 4}\n" for i in range(9)), "--edges", (9, 2)),
        (",s,t\n" + "".join(f"{i},{i % 3},{i}\n" for i in range(9)), "--edges", (9, 2)),
        ("u,v,w\n" + "ann,7,4.5\nbob,3,2\n" * 4, "--triples", (8, 2)),
    ],
)
def test_a_weak_sign_is_a_warning(reading, text, warning, shape):
    found = reading(text)
    assert found.matrix.shape == shape
    assert re.search(f"warning: .*{warning}", "\n".join(found.remarks))


@pytest.mark.parametrize(
    ("text", "names", "expected"),
    [
        ('a,"b, c",d,e\n1,x,5,y\n', ["b, c", "4"], [[1, 5]]),
        ("a,b,note\n1,5,\n7,2,see 3\n", ["note"], [[1, 5], [7, 2]]),
        (",,1,5\n,,7,2\n", ["3"], [[5], [2]]),
        ("n,a\n7,1\n9,5\nSum,6\n", ["n"], [[1], [5]]),
        ("x,1\n#y,5\n", ["1"], [[1], [5]]),
        (",0,1,2\nx,1,5,7\n", ["02"], [[5, 7]]),
    ],
)
def test_drop_columns(read, text, names, expected):
    assert_array_equal(read(text, drop_columns=names), expected)


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["b"], "no column 'b'; the columns are 1 to 3, headed 'a', 'z', '2'"),
        (["4"], "no column '4'"),
        (["2"], "write 03 for the first, or 02 for the second"),
        (["a", "z", "3"], "no column is left"),
    ],
)
def test_drop_columns_faults(read, names, message):
    with pytest.raises(ValueError, match=message):
        read('"a","z","2"\n1,5,7\n', drop_columns=names)


@pytest.mark.parametrize("piece", ["1", "1.", "-", "#", "#A", '"', '""x', "1e", "a_"])
@pytest.mark.parametrize("form", ["{}x\n", "a,b\n1,{}x\n"])
def test_long_cells_are_refused(read, piece, form):
    # In quadratic time this would take an hour.
    with pytest.raises(ValueError, match=r"^.{1,400}$"):
        read(form.format(piece * 300_000))


@pytest.mark.parametrize("heading", ["rownames", "Row.names", "rowname"])
def test_a_column_of_row_names_is_labels(tmp_path, heading):
    (tmp_path / "a.csv").write_text(f"{heading},a,b\n1950,4,2\n1955,5,3\n")
    reading = read_matrix(tmp_path / "a.csv", ReadOptions())
    assert reading.matrix.tolist() == [[4, 2], [5, 3]]
    assert list(reading.row_labels) == ["1950", "1955"]
