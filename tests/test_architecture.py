"""Imports point one way, and the declared lower bounds are the tested ones."""

import ast
import re
import tomllib
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

ROOT = Path(__file__).parents[1]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(
        ".__init__"
    ): path
    for path in ROOT.glob("jdsvds/**/*.py")
}


def imported_by(path):
    """Yield the modules that a file imports, even inside functions."""
    package = ".".join(path.parent.relative_to(ROOT).parts)
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), package)
            for alias in node.names:
                name = f"{source}.{alias.name}"
                yield name if name in MODULES else source


IMPORTS = {
    name: set(imported_by(path)) & set(MODULES) for name, path in MODULES.items()
}


def test_imports_have_no_cycle():
    order = list(TopologicalSorter(IMPORTS).static_order())
    assert order.index("jdsvds._engine.flow") < order.index("jdsvds")


def test_the_engine_imports_nothing_above_it():
    engine = {name for name in MODULES if name.startswith("jdsvds._engine")}
    assert engine
    assert {(name, up) for name in engine for up in IMPORTS[name] - engine} == set()


def test_ci_pins_every_lower_bound():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    declared = project["dependencies"] + [
        line for name in extras.keys() - {"lint", "test"} for line in extras[name]
    ]
    pins = {re.sub(r"(\[.*\])?>=", "==", line) + ".0" for line in declared}
    assert pins <= set((ROOT / ".ci" / "oldest.txt").read_text().splitlines())
