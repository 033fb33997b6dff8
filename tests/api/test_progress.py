"""The progress bar only advances, and says what the run is doing."""

import re

import pytest
from checks import difference_matrix

from jdsvds import NoConvergence, matrix_rank, partial_svd
from jdsvds._api import progress

A, _ = difference_matrix(300)
LINE = re.compile(r"\r(\w+) +\[[#.]+\] +(\d+)% (\d+)/")


@pytest.fixture
def drawn(monkeypatch, capsys):
    monkeypatch.setattr(progress, "SECONDS_BETWEEN_DRAWS", 0)

    def read():
        text = capsys.readouterr().err
        assert max(map(len, text.split("\r"))) < 80
        phases, shares, counts = zip(*LINE.findall(text), strict=True)
        return phases, list(map(int, shares)), list(map(int, counts))

    return read


@pytest.mark.parametrize("solver", ["lanczos", "rhjdsvd", "shift-invert"])
def test_the_bar_only_advances(solver, drawn):
    partial_svd(A, 8, 1.0, solver=solver, progress=True, rng=0)
    phases, shares, counts = drawn()
    assert (shares, counts) == (sorted(shares), sorted(counts))
    assert (phases[-1], shares[-1], counts[-1]) == ("done", 100, 8)
    assert shares.count(0) <= len(shares) / 4
    assert {"solving", "checking"} <= set(phases)
    assert "factorising" in phases or solver != "shift-invert"


def test_a_failed_run_does_not_look_finished(drawn):
    with pytest.raises(NoConvergence):
        partial_svd(A, 3, solver="lanczos", max_products=100, progress=True, rng=0)
    phases, shares, _ = drawn()
    assert phases[-1] == "stopped"
    assert shares[-1] < 90


def test_a_rank_does_not_report_that_it_found_nothing(capsys):
    matrix_rank(A, solver="shift-invert", progress=True, rng=0)
    text = capsys.readouterr().err
    assert "done" in text
    assert "0 found" not in text
