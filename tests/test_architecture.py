"""Imports point one way, and the declared lower bounds are the tested ones."""

import ast
import dataclasses
import re
import tomllib
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

from jdsvds._engine import problem

ROOT = Path(__file__).parents[1]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(
        ".__init__"
    ): path
    for path in ROOT.glob("jdsvds/**/*.py")
}
# From the top down. A layer imports only itself and those after it.
LAYERS = [
    *("__main__", "_cli", "__init__", "sklearn", "plot", "dask"),
    *("_centered", "_api", "_dask", "_result", "_pickling", "_extras"),
    *(
        f"_engine.{name}"
        for name in (
            *("job", "driver", "policy", "verify", "solvers", "kernels", "transforms"),
            *("factorization", "states", "problem", "operators", "resources", "linalg"),
            "__init__",
        )
    ),
    "_core",
]


def layer_of(module):
    parts = [*module.split(".")[1:], "__init__"]
    return ".".join(parts[: 2 if parts[0] == "_engine" else 1])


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
    name: set(imported_by(path)) & set(MODULES) - {name}
    for name, path in MODULES.items()
}


def test_imports_have_no_cycle():
    order = list(TopologicalSorter(IMPORTS).static_order())
    assert order.index("jdsvds._engine.driver.solve") < order.index("jdsvds")


def test_every_module_is_in_a_layer():
    assert {layer_of(name) for name in MODULES} == set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_nothing_above_it(layer):
    above = LAYERS[: LAYERS.index(layer)]
    assert not [
        (name, imported)
        for name in MODULES
        for imported in IMPORTS[name]
        if layer_of(name) == layer and layer_of(imported) in above
    ]


def test_the_api_does_not_need_the_public_dask_module():
    importers = {name for name in MODULES if "jdsvds.dask" in IMPORTS[name]}
    assert "_api" not in map(layer_of, importers)


@pytest.mark.parametrize("module", ["jdsvds._engine.job", "jdsvds._centered"])
def test_the_modules_for_old_pickles_are_used_by_nothing_else(module):
    assert not any(module in names for names in IMPORTS.values())


def test_problems_and_outcomes_are_frozen():
    classes = [x for x in vars(problem).values() if dataclasses.is_dataclass(x)]
    assert {problem.Problem, problem.Triplets, problem.Outcome} < set(classes)
    assert [x.__name__ for x in classes if not x.__dataclass_params__.frozen] == []


def test_ci_pins_every_lower_bound():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    declared = project["dependencies"] + [
        line for name in extras.keys() - {"lint", "test"} for line in extras[name]
    ]
    pins = {re.sub(r"(\[.*\])?>=", "==", line) + ".0" for line in declared}
    assert pins <= set((ROOT / ".ci" / "oldest.txt").read_text().splitlines())
