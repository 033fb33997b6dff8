"""Which kernels run, and how a user sees and chooses that."""

import json
import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from checks import assert_nearest, assert_triplets, random_sparse, singular_values
from scipy import sparse
from threadpoolctl import threadpool_limits

from jdsvds import centered, partial_svd, show_config, svds


def core_with(setting):
    script = "import jdsvds; print(jdsvds.show_config('dicts')['core'])"
    return subprocess.run(
        [sys.executable, "-c", script],
        env=os.environ | {"JDSVDS_CORE": setting},
        capture_output=True,
        text=True,
    )


def test_it_prints_what_it_would_return(capsys):
    with threadpool_limits(1):
        assert show_config() is None
        config = show_config(mode="dicts")
    assert json.loads(capsys.readouterr().out) == config
    assert config["threads"] == 1
    assert config["versions"]["numpy"] == np.__version__


def test_an_unknown_mode_is_refused():
    with pytest.raises(ValueError, match="'stdout' or 'dicts'"):
        show_config("yaml")


def test_the_environment_chooses_the_kernels(core):
    assert core_with("off").stdout == "None\n"
    assert core_with("baseline").stdout == "baseline\n"
    assert core_with("").stdout == ("avx2\n" if core.has_avx2() else "baseline\n")
    assert "Set it to 'off' or 'baseline'" in core_with("of").stderr


@pytest.mark.parametrize(
    ("options", "kernel"),
    [
        ({"solver": "lanczos"}, "lanczos"),
        ({"solver": "hjdsvd", "inner_tol": 1e-3}, "Minres"),
        ({"solver": "rhjdsvd", "inner_tol": 1e-3, "reference": True}, "Minres"),
    ],
)
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.usefixtures("no_dense")
def test_a_sparse_solve_runs_on_the_core(options, kernel, dtype, core, spy):
    A, calls = random_sparse(dtype=dtype), spy(core, kernel)
    assert_nearest(A, partial_svd(A, 2, 3.0, rng=0, **options), 2, 3.0, 1e-12)
    assert calls


@pytest.mark.parametrize("form", ["csr", "csc", "bsr"])
@pytest.mark.parametrize(
    ("name", "value"),
    [("indices", 60), ("indices", -1), ("indptr", 10**6), ("indptr", -1)],
)
def test_corrupt_indices_are_refused(form, name, value):
    A = sparse.csr_array(random_sparse((60, 60))).asformat(form)
    getattr(A, name)[5] = value
    for call in (
        lambda: svds(A),
        lambda: centered(A),
        lambda: partial_svd(np.eye(60), weights=(A, None)),
    ):
        with pytest.raises(ValueError, match=f"corrupt: its {name}"):
            call()


@pytest.mark.parametrize("solver", ["lanczos", "rhjdsvd"])
@pytest.mark.usefixtures("no_dense")
def test_arrays_may_start_at_any_byte(solver):
    def shifted(x):
        moved = np.frombuffer(b" " + x.tobytes(), x.dtype, offset=1).reshape(x.shape)
        assert not moved.flags.aligned
        return moved

    A, options = random_sparse(), {"solver": solver, "factorize": False, "rng": 0}
    B, first = A.copy(), partial_svd(A, 2, **options)
    B.data, B.indices, B.indptr = map(shifted, (A.data, A.indices, A.indptr))
    known = replace(first, u=shifted(first.u), vh=shifted(first.vh))
    result = partial_svd(B, 2, known=known, **options)
    assert_triplets(A, result, singular_values(A)[-4:-2])
