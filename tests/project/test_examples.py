"""Each example runs, and finds what it claims to."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy.linalg import eigvalsh, subspace_angles, svdvals

import jdsvds

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pyplot.switch_backend("agg")

    def run_example(name, *arguments):
        path = str(EXAMPLES / f"{name}.py")
        monkeypatch.setattr(sys, "argv", [path, *map(str, arguments)])
        return runpy.run_path(path, run_name="__main__")

    yield run_example
    pyplot.close("all")


def test_every_example_has_a_test():
    assert {f"test_{path.stem}" for path in EXAMPLES.glob("*.py")} <= set(globals())


def test_demo(run, capsys):
    names = run("demo")
    A, result = names["A"], names["result"]
    assert_allclose(A @ result.vh.T, result.u * result.s, atol=1e-11)
    printed = capsys.readouterr().out
    assert f"{result.s[0]:.12f}" in printed
    has_core = bool(jdsvds.show_config("dicts")["core"])
    assert ("solver: rhjdsvd, on the compiled core" in printed) == has_core


def test_import_swap(run, capsys):
    run("import_swap")
    theirs, ours, _ = capsys.readouterr().out.splitlines()
    assert ours.partition("[")[2] == theirs.partition("[")[2]


def test_interior_band(run):
    names = run("interior_band")
    side = names["side"]
    line = 2 * np.sin(np.arange(1, side + 1) * np.pi / (2 * side + 2))
    modes = np.sort(np.hypot.outer(line, line), axis=None)
    inside = modes[(names["low"] <= modes) & (modes <= names["high"])]
    assert names["count"] == len(inside)
    assert_allclose(names["band"].s, inside, rtol=1e-12)


def test_pseudospectrum(run):
    names = run("pseudospectrum")
    grcar, points = names["grcar"].toarray(), names["xs"] + 1j * names["ys"][7]
    expected = [np.linalg.norm(grcar - z * np.eye(len(grcar)), -2) for z in points]
    assert_allclose(names["smallest"][7], expected, atol=1e-12)
    assert Path("pseudospectrum.png").is_file()


def test_matrix_free(run, capsys):
    run("matrix_free")
    assert "frequencies: [0.3 1.1]" in capsys.readouterr().out


def test_sklearn_pipeline(run):
    assert run("sklearn_pipeline")["search"].best_score_ > 0.9


def assert_nearest(names, target=0):
    values, found = svdvals(names["A"].toarray()), names["result"].s
    nearest = values[np.argsort(abs(values - target))[: len(found)]]
    assert_allclose(found, np.sort(nearest), rtol=1e-10)


def test_incomplete_lu(run):
    assert_nearest(run("incomplete_lu", 20))


def test_multigrid(run):
    pytest.importorskip("pyamg")
    assert_nearest(run("multigrid", 7))


def test_held_lu(run):
    names = run("held_lu", 20)
    assert_nearest(names)
    assert_allclose(np.linalg.norm(names["response"]), 1 / names["result"].s[0])


def test_mumps_factorize(run):
    pytest.importorskip("mumps")
    names = run("mumps_factorize", 7)
    assert_nearest(names, 0.7)
    assert names["result"].completeness == "counted"


def test_dask_blocks(run):
    names = run("dask_blocks")
    assert names["result"].residuals.max() < 1e-12 * names["result"].norm


def test_topics(run):
    names = run("topics")
    assert names["coordinates"].shape == (names["documents"], names["topics"])


def test_single_cell(run):
    names = run("single_cell")
    scores, labels = names["scores"], names["labels"]
    assert scores.shape[1] == names["types"] - 1
    centres = np.array(
        [scores[labels == i].mean(axis=0) for i in range(names["types"])]
    )
    nearest = np.linalg.norm(scores[:, None] - centres, axis=2).argmin(axis=1)
    assert (nearest == labels).all()


def test_resolvent(run):
    names = run("resolvent")
    root = np.linalg.cholesky(names["mass"].toarray()).T
    resolvent = root @ np.linalg.solve(names["A"].toarray(), root.T)
    expected = np.linalg.svd(resolvent, compute_uv=False)[:3]
    assert_allclose(names["gains"], expected, rtol=1e-3)


def test_graph_rank(run):
    names = run("graph_rank")
    squares = np.linalg.eigvalsh((names["incidence"].T @ names["incidence"]).toarray())
    zeros = (squares < 1e-9).sum()
    assert names["nodes"] - names["rank"] == names["basis"].shape[1] == zeros
    assert_allclose(names["weakest"].s ** 2, squares[zeros])


def test_layer_weights(run):
    names = run("layer_weights")
    assert_allclose(names["middle"], svdvals(names["weight"])[263:247:-1], rtol=1e-5)


def test_lattice_states(run):
    names = run("lattice_states")
    H, energies, states = names["H"], names["energies"], names["states"]
    exact = np.linalg.eigvalsh(H.toarray())
    nearest = exact[np.argsort(abs(exact - names["energy"]))[:6]]
    assert_allclose(energies, np.sort(nearest), atol=1e-12)
    assert_allclose(H @ states, states * energies, atol=1e-11)


def test_matrix_pair(run):
    names = run("matrix_pair")
    A, B, X, Y = (names[name] for name in "ABXY")
    assert_allclose(names["ratios"] ** 2, eigvalsh(A.T @ A, B.T @ B)[-3:])
    assert_allclose(names["correlations"], np.cos(subspace_angles(X, Y))[-3:])
    scores = names["x_scores"].T @ names["y_scores"]
    assert_allclose(scores, np.diag(names["correlations"]), atol=1e-12)
