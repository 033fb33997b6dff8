"""The names and signatures that callers rely on."""

import dataclasses
import inspect
import os
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse.linalg

import jdsvds

# A signature that ends in "..." may go on with keyword-only options.
SIGNATURES = {
    "jdsvds:svds": (
        "A, k=6, ncv=None, tol=0, which='LM', v0=None, maxiter=None, "
        "return_singular_vectors=True, solver='auto', rng=None, options=None, "
        "*, inner_tol=None, random_state=None"
    ),
    "jdsvds:partial_svd": (
        "A, k=6, which='LM', *, skip=0, nonzero=False, weights=None, "
        "solver='auto', rtol=0, inner_tol=None, "
        "factorize=None, inverse=None, preconditioner=None, start=None, known=None, "
        "basis_size=None, max_products=None, time_limit=None, check=True, "
        "reference=False, callback=None, progress=False, workers=None, rng=None"
    ),
    "jdsvds:truncated_svd": (
        "A, *, cutoff=None, energy=None, max_rank=None, frobenius_norm=None, **options"
    ),
    "jdsvds:matrix_rank": "A, rcond=None, ...",
    "jdsvds:interval_svd": "A, low, high, ...",
    "jdsvds:count_singular_values": "A, low, high, ...",
    "jdsvds:null_space": "A, rcond=None, *, side='right', ...",
    "jdsvds:condition_number": "A, ...",
    "jdsvds:singular_value_density": "A, bins=50, ...",
    "jdsvds:centered": "A, *, scale=False",
    "jdsvds:prepare": "A",
    "jdsvds:show_config": "mode='stdout'",
    "jdsvds.sklearn:PartialSVD": (
        "n_components=2, *, which='LM', center=False, solver='auto', tol=0, "
        "random_state=None"
    ),
    "jdsvds.dask:as_operator": "x",
    "jdsvds.plot:convergence": "result, ...",
    "jdsvds.plot:scree": "result, ...",
    "jdsvds.plot:spectrum": "A, result=None, ...",
}
EXTRAS = {
    "jdsvds.sklearn": "sklearn",
    "jdsvds.dask": "dask",
    "jdsvds.plot": "matplotlib",
}
RETURN_TYPES = {
    "": "tuple[Array, Array, Array]",
    "return_singular_vectors=True": "tuple[Array, Array, Array]",
    "return_singular_vectors=False": "Array",
    "return_singular_vectors='u'": "tuple[Array, Array, None]",
    "return_singular_vectors='vh'": "tuple[None, Array, Array]",
}


def test_public_names():
    functions = {n.split(":")[1] for n in SIGNATURES if n.startswith("jdsvds:")}
    assert set(jdsvds.__all__) == functions | {"NoConvergence", "SVDResult"}
    modules = {module.name for module in pkgutil.iter_modules(jdsvds.__path__)}
    public = {name for name in {*vars(jdsvds), *modules} if not name.startswith("_")}
    assert public == {*jdsvds.__all__, "dask", "plot", "sklearn"}


@pytest.mark.parametrize(("name", "expected"), SIGNATURES.items(), ids=SIGNATURES)
def test_signature(name, expected):
    if extra := EXTRAS.get(name.split(":")[0]):
        pytest.importorskip(extra)
    parameters = inspect.signature(pkgutil.resolve_name(name)).parameters.values()
    bare = inspect.Signature([p.replace(annotation=p.empty) for p in parameters])
    pattern = re.escape(f"({expected})").replace(re.escape(", ..."), r"(, \*.+)?")
    assert re.fullmatch(pattern, str(bare))


def test_scipys_positional_arguments_come_in_its_order():
    def positional(function):
        parameters = inspect.signature(function).parameters.values()
        return [p.name for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD]

    assert positional(jdsvds.svds) == positional(scipy.sparse.linalg.svds)


def test_result_fields():
    assert {field.name for field in dataclasses.fields(jdsvds.SVDResult)} == {
        *("u", "s", "vh", "residuals", "norm", "completeness", "solver"),
        *("products", "solves", "outer_iterations", "inner_iterations", "history"),
    }


def test_history_fields():
    step = jdsvds.partial_svd(np.diag([2.0, 1]), 1).history[-1]
    assert {field.name for field in dataclasses.fields(step)} == {
        *("products", "solves", "value", "residual", "converged", "phase")
    }


def test_type_checkers_see_each_return_type(tmp_path):
    pytest.importorskip("mypy")
    package = Path(jdsvds.__file__).parent
    assert (package / "py.typed").exists()
    lines = [
        "from typing import Any, assert_type",
        "from numpy.typing import NDArray",
        "from jdsvds import svds",
        "Array = NDArray[Any]",
        *(f"assert_type(svds(0, {k}), {t})" for k, t in RETURN_TYPES.items()),
    ]
    (tmp_path / "caller.py").write_text("\n".join(lines))
    run = subprocess.run(
        [sys.executable, "-m", "mypy", "--follow-imports=silent", "caller.py"],
        cwd=tmp_path,
        env=os.environ | {"MYPYPATH": str(package.parent)},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stdout + run.stderr
