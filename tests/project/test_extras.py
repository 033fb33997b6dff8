"""The extras are optional."""

import importlib
import re
import subprocess
import sys

import pytest

PACKAGES = {"dask": "dask", "plot": "matplotlib", "sklearn": "sklearn"}


def test_the_core_imports_no_extra():
    code = (
        "import sys, numpy, jdsvds\n"
        "jdsvds.svds(jdsvds.centered(numpy.eye(5)), 1)\n"
        "print(*sys.modules)"
    )
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not set(modules) & {*PACKAGES.values(), "distributed"}


@pytest.mark.parametrize("extra", PACKAGES)
def test_a_missing_extra_gives_the_install_command(extra, monkeypatch):
    package = PACKAGES[extra]
    for name in [package, *(n for n in sys.modules if n.startswith(f"{package}."))]:
        monkeypatch.setitem(sys.modules, name, None)
    monkeypatch.delitem(sys.modules, f"jdsvds.{extra}", raising=False)
    with pytest.raises(ImportError, match=re.escape(f'pip install ".[{extra}]"')):
        importlib.import_module(f"jdsvds.{extra}")
