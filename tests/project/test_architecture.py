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

ROOT = Path(__file__).parents[2]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(
        ".__init__"
    ): path
    for path in ROOT.glob("jdsvds/**/*.py")
}
# From the top down. A layer imports only itself and those after it.
LAYERS = [
    *("__main__", "_cli", "__init__", "sklearn", "plot", "dask"),
    *("_old_names", "_api", "_dask", "_result"),
    *("_block_operator", "_containers", "_pickling", "_extras"),
    *(
        f"_engine.{name}"
        for name in (
            *("queries", "driver", "verify", "call", "prepared", "solvers", "policy"),
            *(
                "kernels",
                "transforms",
                "attempts",
                "factorization",
                "events",
                "problem",
            ),
            *("operators", "resources", "linalg", "__init__"),
        )
    ),
    "_core",
]
BASICS = "_engine.linalg", "_core"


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


def engine_files(text):
    """Return the engine's modules that a part of architecture.md links to."""
    paths = re.findall(r"\(\.\./(jdsvds/_engine/[\w/]+)\.py\)", text)
    return {path.replace("/", ".") for path in paths}


def test_the_reading_path_is_short_and_meets_shortcuts_only_at_its_seams():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    sections = dict(part.split("\n", 1) for part in page.split("\n## ")[1:])
    path, seams = (engine_files(sections[x]) for x in ("The reading path", "The seams"))
    assert {"jdsvds._engine.driver.solve", "jdsvds._engine.solvers.jdsvd"} < path
    assert sum(len(MODULES[x].read_text("utf-8").splitlines()) for x in path) < 2700
    imported = set().union(*(IMPORTS[name] for name in path))
    assert not {x for x in imported - path - seams if layer_of(x) not in BASICS}


def test_solvers_and_kernels_know_no_prices_and_no_budgets():
    price = re.compile(r"\.costs\b|operator\.limits|\.\w+_seconds\b(?!\()")
    assert not [
        name
        for name, path in MODULES.items()
        if layer_of(name) in ("_engine.solvers", "_engine.kernels")
        and price.search(path.read_text(encoding="utf-8"))
    ]


def test_problems_and_outcomes_are_frozen():
    classes = [x for x in vars(problem).values() if dataclasses.is_dataclass(x)]
    assert {problem.Problem, problem.Triplets, problem.Outcome} < set(classes)
    assert [x.__name__ for x in classes if not x.__dataclass_params__.frozen] == []


def test_ci_pins_every_lower_bound():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    declared = project["dependencies"] + [
        line
        for name in extras.keys() - {"containers", "lint", "test"}
        for line in extras[name]
    ]
    pins = {re.sub(r"(\[.*\])?>=", "==", line) + ".0" for line in declared}
    assert pins <= set((ROOT / ".ci" / "oldest.txt").read_text().splitlines())
