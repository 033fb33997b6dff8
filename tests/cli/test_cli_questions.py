"""PCA, truncation, rank and condition from the command line, and Ctrl-C."""

import json
import os
import signal
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from jdsvds._cli import main

DATA = np.random.default_rng(0).standard_normal((12, 4)) * [1, 2, 4, 8] + 5
CENTRED = DATA - DATA.mean(axis=0)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("data.npy", DATA)
    np.save("diagonal.npy", np.diag([8.0, 4, 2, 1, 0]))

    def run(line, status=0):
        assert main(line.split()) == status
        return capsys.readouterr()[bool(status)]

    return run


@pytest.mark.parametrize(
    ("flags", "matrix"),
    [
        ("--center", CENTRED),
        ("--scale", CENTRED / DATA.std(axis=0)),
        ("--center --scale --interval 0 inf", CENTRED / DATA.std(axis=0)),
    ],
)
def test_pca(run, flags, matrix):
    values = json.loads(run(f"data.npy --json {flags}"))["s"]
    assert_allclose(values, np.linalg.svd(matrix, compute_uv=False)[::-1])


@pytest.mark.parametrize(
    ("flags", "values"),
    [("--cutoff 0.25", [2, 4, 8]), ("--energy 0.9", [4, 8]), ("--energy 1 -k 1", [8])],
)
def test_truncation(run, flags, values):
    assert_allclose(json.loads(run(f"diagonal.npy --json {flags}"))["s"], values)


def test_rank_and_condition(run):
    assert run("diagonal.npy --rank --cond") == "4\ninf\n"
    answer = json.loads(run("diagonal.npy --rank --cond --json"))
    assert answer == {"rank": 4, "cond": None, "shape": [5, 5]}
    assert_allclose(float(run("data.npy --center --cond")), np.linalg.cond(CENTRED))


@pytest.mark.parametrize(
    "flags",
    [
        "--energy 90",
        "--energy 0",
        "--cutoff .1 --which 0",
        "--rank -k 2",
        "--cond -o x",
    ],
)
def test_bad_usage(run, flags):
    assert flags.split()[0] in run(f"data.npy {flags}", status=2)


@pytest.mark.skipif(os.name != "posix", reason="Only POSIX ends processes by signals.")
def test_ctrl_c_does_not_wait_for_an_abandoned_call():
    script = """
import os, signal, time
from jdsvds._cli import command
from jdsvds._engine.linalg.interrupts import interruptibly

def factorise():
    os.kill(os.getpid(), signal.SIGINT)
    time.sleep(600)

signal.signal(signal.SIGINT, signal.default_int_handler)
command._run = lambda arguments: interruptibly(factorise)
command.main()
"""
    line = [sys.executable, "-c", script, "data.npy"]
    done = subprocess.run(line, capture_output=True, text=True, timeout=60, check=False)
    assert (done.returncode, done.stderr) == (-signal.SIGINT, "jdsvds: interrupted\n")
