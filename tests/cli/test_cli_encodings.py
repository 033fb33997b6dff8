"""Text in any encoding gives the same values, whether or not it is named."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from jdsvds._cli import main

EDGES = "from,to,w\nwait,b,1.5\nwait\N{HORIZONTAL ELLIPSIS},c,2.5\nb,c,6\n"
LABELS = ["wait", "wait\N{HORIZONTAL ELLIPSIS}", "b", "c"]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(content, flags="", status=0):
        Path("a.csv").write_bytes(content)
        assert main(["a.csv", "--json", "-o", "out.npz", *flags.split()]) == status
        out, told = capsys.readouterr()
        if status:
            return told
        with np.load("out.npz") as saved:
            labels = list(saved.get("row_labels", []))
        return json.loads(out)["s"], labels, told

    return run


@pytest.mark.parametrize(
    ("written", "named"),
    [
        ("utf-8", "UTF8"),
        ("cp1252", "cp1252"),
        ("utf-16-be", "utf-16-be"),
        ("utf-8-sig", "cp1252"),
        ("utf-16", "cp1252"),
    ],
)
def test_a_mark_or_else_the_flag_gives_the_labels(run, written, named):
    s, labels, told = run(EDGES.encode(written), f"--edges --encoding {named}")
    assert_allclose(s, [0, 0, 1.5, 6.5], atol=1e-13)
    assert labels == LABELS
    assert "--encoding" not in told


@pytest.mark.parametrize("flags", ["", "--encoding ascii", "--encoding latin-1"])
def test_undecoded_labels_stay_distinct(run, flags):
    s, labels, told = run(EDGES.encode("cp1252"), f"--edges {flags}")
    assert_allclose(s, [0, 0, 1.5, 6.5], atol=1e-13)
    assert labels == ["wait", r"wait\x85", "b", "c"]
    assert "warning: labels such as" in told
    assert "--encoding" in told


def test_a_label_that_spells_a_byte_differs_from_the_byte(run):
    assert run(b"a\\xe9 a\xe9\n", "--edges")[1] == [r"a\\xe9", r"a\xe9"]


def test_undecoded_words_with_digits_are_labels(run):
    s, labels, _ = run("基因,样1,样2\n甲1,3,0\n甲2,0,4\n".encode("gbk"))
    assert_allclose(s, [3, 4])
    assert len(set(labels)) == 2


def test_an_undecoded_comment_needs_no_warning(run):
    assert "warning" not in run(b"# caf\xe9 au lait\n3,0\n0,4\n")[2]


@pytest.mark.parametrize(
    ("content", "flags", "status", "message"),
    [
        (b"\xa35,\xa36\n3,4\n", "", 1, "cannot be decoded"),
        (b"3,0\n0,4\xa0\n", "", 1, "line 2: '4"),
        ("3,0\n".encode("utf-16")[:-1], "", 1, "not utf-16 text"),
        ("3,0\n".encode("utf-16-le"), "", 1, "neither text nor"),
        (b"3,0\n", "--encoding klingon", 2, "not 'klingon'"),
        (b"3,0\n", "--encoding base64", 2, "not 'base64'"),
    ],
)
def test_faults_name_the_flag(run, content, flags, status, message):
    (line,) = run(content, flags, status).splitlines()
    assert message in line
    assert "--encoding" in line
