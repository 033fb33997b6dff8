import json
import os
import re
import subprocess
import sys
import warnings
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from jdsvds import partial_svd
from jdsvds._cli import command, main

# Saved by "jdsvds a.npz -k 3 --which 1 -o result_v1.npz" for the `differences` below.
STORED = Path(__file__).with_name("result_v1.npz")
N = 12
VALUES = 2 * np.sin(np.arange(1, N + 1) * np.pi / (2 * N + 2))


def differences(n):
    """The (n + 1) x n matrix whose singular values are 2 sin(j pi / (2 n + 2))."""
    return np.eye(n + 1, n) - np.eye(n + 1, n, k=-1)


def nearest(values, target, k):
    return np.sort(values[np.argsort(abs(values - target))[:k]])


@pytest.fixture(autouse=True)
def _folder_with_matrix(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sparse.save_npz("a.npz", sparse.csr_array(differences(N)))


@pytest.fixture
def run(capsys):
    def run(line):
        status = main(line.split())
        out, err = capsys.readouterr()
        assert (status, err) == (0, "")
        return out

    return run


@pytest.fixture
def fail(capsys):
    def fail(line, status=1):
        assert main(line.split()) == status
        out, err = capsys.readouterr()
        assert out == ""
        assert err.startswith("jdsvds: ")
        assert err.count("\n") == 1
        return err

    return fail


def raising(error):
    def fail(*arguments, **keywords):
        raise error

    return fail


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("", VALUES[-6:]),
        (f"-k {N}", VALUES),
        ("-k 2 --which sm", VALUES[:2]),
        ("-k 2 --which 0", VALUES[:2]),
        ("-k 3 --which 1.0", nearest(VALUES, 1, 3)),
        ("--interval 0.5 1.5", VALUES[(VALUES > 0.5) & (VALUES < 1.5)]),
        ("--interval 1.9 inf", VALUES[VALUES > 1.9]),
        ("--interval 3 4", []),
    ],
)
def test_json(run, flags, expected):
    report = json.loads(run(f"a.npz --json {flags}"))
    assert_allclose(report["s"], expected, rtol=1e-12)
    assert_allclose(report["residuals"], np.zeros(len(expected)), atol=1e-12)
    assert report["shape"] == [N + 1, N]


@pytest.mark.parametrize(
    "solver", ["hjdsvd", "RHJDSVD", "lanczos", "shift-invert", "dense"]
)
def test_solvers_run_and_repeat(run, solver):
    line = f"a.npz --json -k 2 --which 1 --solver {solver}"
    report = json.loads(run(line))
    assert report["solver"] == solver.lower()
    assert_allclose(report["s"], nearest(VALUES, 1, 2), rtol=1e-12)
    assert json.loads(run(line)) == report


def test_table_loads_as_numbers_and_small_matrices_give_all_values(run):
    Path("b.csv").write_text("3,0\n0,-4\n0,0\n")
    assert_allclose(np.loadtxt(run("b.csv").splitlines()), [[3, 0], [4, 0]], atol=1e-13)


def test_progress_is_drawn_on_a_terminal(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert main(["a.npz", "-k", "2", "--solver", "rhjdsvd", "--json"]) == 0
    out, err = capsys.readouterr()
    assert json.loads(out)
    assert "\r" in err


def test_standard_error_may_be_closed(run, monkeypatch):
    monkeypatch.setattr(sys, "stderr", None)
    assert run("a.npz")


def test_saved_file_matches_the_stored_version_1(capsys):
    assert main(["a.npz", "-k", "3", "--which", "1", "-o", "out"]) == 0
    assert "note: wrote out as a NumPy .npz archive" in capsys.readouterr().err
    assert sorted(os.listdir()) == ["a.npz", "out"]
    with np.load("out") as fresh, np.load(STORED) as stored:
        assert set(fresh) == {"u", "s", "vh", "residuals", "format_version"}
        for name in fresh:
            assert fresh[name].shape == stored[name].shape
            assert fresh[name].dtype == stored[name].dtype
            assert_allclose(fresh[name], stored[name], atol=1e-11)
        assert stored["format_version"] == 1
        assert_allclose(stored["s"], nearest(VALUES, 1, 3), rtol=1e-12)
        image = differences(N) @ stored["vh"].T
        assert_allclose(image, stored["u"] * stored["s"], atol=1e-12)


@pytest.mark.skipif(os.name != "posix", reason="needs links and permission bits")
def test_saving_keeps_links_and_permissions(run, fail):
    Path("private.npz").touch(mode=0o600)
    Path("link.npz").symlink_to("private.npz")
    run("a.npz -o link.npz")
    assert Path("link.npz").is_symlink()
    assert Path("private.npz").stat().st_mode & 0o777 == 0o600
    Path("alias.npz").symlink_to("a.npz")
    assert "is the input" in fail("a.npz -o alias.npz")


@pytest.mark.parametrize(
    ("error", "status"), [(OSError(28, "No space left"), 1), (KeyboardInterrupt, 130)]
)
def test_a_failed_save_leaves_the_earlier_file(fail, monkeypatch, error, status):
    Path("out.npz").write_text("earlier")
    monkeypatch.setattr(os, "fsync", raising(error))
    fail("a.npz -o out.npz", status)
    assert Path("out.npz").read_text() == "earlier"
    assert sorted(os.listdir()) == ["a.npz", "out.npz"]


@pytest.mark.parametrize(
    ("output", "message"),
    [
        ("./a.npz", "is the input"),
        ("absent/out.npz", "cannot write absent"),
        (".", "not a writable file"),
    ],
)
def test_a_bad_destination_fails_before_the_solve(fail, monkeypatch, output, message):
    monkeypatch.setattr(command, "partial_svd", raising(AssertionError))
    assert message in fail(f"a.npz -o {output}")


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("absent.mtx", 1, "absent.mtx: No such file"),
        ("a.npz -k 13", 1, "13"),
        ("a.npz --size-limit 1e-7", 1, "a.npz: the file is over the size limit"),
        ("", 2, "FILE"),
        ("a.npz -k 0", 2, "-k: expected a whole number above 0"),
        ("a.npz -k 2.5", 2, "not '2.5'"),
        ("a.npz --which -1", 2, "LM, SM or"),
        ("a.npz --which 7,0", 2, "not '7,0'"),
        ("a.npz --rtol nan", 2, "not 'nan'"),
        ("a.npz --solver arpack", 2, "invalid choice"),
        ("a.npz --interval 2 1", 2, "LOW <= HIGH"),
        ("a.npz --interval 1 2 --which 0", 2, "without -k or --which"),
        ("a.npz --delimiter ab", 2, "one character"),
    ],
)
def test_failures_are_one_line(fail, line, status, message):
    assert message in fail(line, status)


def test_no_convergence_saves_nothing(fail):
    sparse.save_npz("a.npz", sparse.csr_array(differences(400)))
    line = "a.npz --solver lanczos --max-products 20 -o out.npz"
    assert "raise --max-products" in fail(line, 3)
    assert "--time-limit" in fail("a.npz --solver lanczos --time-limit 1e-9", 3)
    assert os.listdir() == ["a.npz"]


def test_lack_of_memory_is_one_line(fail, monkeypatch):
    monkeypatch.setattr(command, "partial_svd", raising(MemoryError("needs\n9 TB")))
    assert fail("a.npz") == "jdsvds: needs 9 TB\n"


@pytest.mark.parametrize("flags", ["--json", "-o out.npz"])
def test_overflow_is_a_failure(fail, flags):
    np.save("big.npy", np.full((3, 3), 1e308))
    assert "too large for float64" in fail(f"big.npy {flags}")
    assert not Path("out.npz").exists()


@pytest.mark.parametrize("field", ["s", "residuals", "norm"])
def test_only_finite_numbers_are_printed(fail, monkeypatch, field):
    result = SimpleNamespace(s=np.ones(1), residuals=np.ones(1), norm=1.0)
    setattr(result, field, getattr(result, field) * np.nan)
    monkeypatch.setattr(command, "partial_svd", lambda *_, **__: result)
    assert "overflow" in fail("a.npz --json")


def test_a_warning_is_one_line(capsys, monkeypatch):
    def solve(*arguments, **keywords):
        warnings.warn("It is\nnoisy.", RuntimeWarning, stacklevel=1)
        return partial_svd(*arguments, **keywords)

    monkeypatch.setattr(command, "partial_svd", solve)
    assert main(["a.npz", "--json"]) == 0
    out, err = capsys.readouterr()
    assert err == "jdsvds: warning: It is noisy.\n"
    assert_allclose(json.loads(out)["s"], VALUES[-6:])


@pytest.mark.parametrize("flags", ["--interval 0 inf", "--interval 0 9", "-k 2000000"])
def test_an_answer_beyond_memory_is_refused_before_the_solve(fail, monkeypatch, flags):
    size = 2_000_000
    Path("b.mtx").write_text(
        f"%%MatrixMarket matrix coordinate real general\n{size} {size} 1\n1 1 5\n"
    )
    monkeypatch.setattr(command, "partial_svd", raising(AssertionError))
    monkeypatch.setattr(command, "interval_svd", raising(AssertionError))
    assert re.search(r"2000000 triplets .* 59604\.6 GiB", fail(f"b.mtx {flags}"))


def test_reading_flags_reach_the_reader(run):
    Path("b.txt").write_text("2020 2021\n7 1,500\n")
    flags = "--delimiter space --decimal comma --skip-rows 1 --skip-columns 1"
    assert_array_equal(json.loads(run(f"b.txt --json {flags}"))["s"], [1.5])


@pytest.mark.skipif(os.name != "posix", reason="needs /dev/stdin")
def test_module_reads_a_pipe_and_survives_a_closed_one():
    reader, writer = os.pipe()
    os.close(reader)
    process = subprocess.run(
        [sys.executable, "-m", "jdsvds", "/dev/stdin"],
        input="3,0\n0,4\n",
        stdout=writer,
        stderr=subprocess.PIPE,
        text=True,
    )
    os.close(writer)
    assert process.stderr == "jdsvds: standard output was closed\n"
    assert process.returncode == 141
