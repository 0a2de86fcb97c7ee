"""Imports point one way, from the outside in, and change nothing."""

import ast
import graphlib
import importlib.util
import subprocess
import sys
from pathlib import Path

import pytest

import jaxdmd

ROOT = Path(jaxdmd.__file__).parent
# From the inside out: each part may import only from the lines above its own.
LAYERS = [
    "utils",
    "numerics selection",
    "dmd rbf storage metrics",
    "data",
    "alignment forecasting identification readers systems",
    "encoding",
    "predictor",
    "uncertainty",
    "routes",
    "contest model settings tracing",
    "fitting",
    "plot",
    "studies twin",
    "deploy",
    "cli",
]
DEPTHS = {part: depth for depth, parts in enumerate(LAYERS) for part in parts.split()}
MODULES = {
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in ROOT.rglob("*.py")
    if path != ROOT / "__init__.py"
}


def imported_modules(path):
    """The package's modules that a file imports anywhere, also inside functions or for types."""
    package, found = ".".join(path.relative_to(ROOT.parent).parts[:-1]), set()
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            inner = [f"{module}.{alias.name}" for alias in node.names]
            found |= {name if name in MODULES else module for name in inner}
    return found & MODULES.keys()


def run_in_a_new_process(script):
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


@pytest.fixture(scope="module")
def imports():
    graph = {name: imported_modules(path) for name, path in MODULES.items()}
    assert "jaxdmd.rbf" in graph["jaxdmd.fitting"], "imports are not being found"
    # The one import outwards, made only when `Model.deploy` is called.
    graph["jaxdmd.model.model"].remove("jaxdmd.deploy.forms")
    return graph


def test_each_part_imports_only_from_further_in(imports):
    pairs = {(a.split(".")[1], b.split(".")[1]) for a, used in imports.items() for b in used}
    assert not [(a, b) for a, b in pairs if a != b and DEPTHS[a] <= DEPTHS[b]]


def test_no_modules_import_each_other_in_a_cycle(imports):
    assert set(graphlib.TopologicalSorter(imports).static_order()) == set(MODULES)


def test_type_checkers_see_the_names_that_are_exported():
    seen = {
        alias.asname: "." + (node.module or alias.name)
        for node in ast.walk(ast.parse((ROOT / "__init__.py").read_text()))
        if isinstance(node, ast.ImportFrom) and node.level
        for alias in node.names
    }
    assert seen == jaxdmd._EXPORTS


@pytest.mark.slow
def test_every_export_is_listed_before_its_first_use_and_can_be_imported():
    script = """
import sys
import jaxdmd
assert set(jaxdmd.__all__) <= set(dir(jaxdmd)) and not hasattr(jaxdmd, "missing")
assert "jax" not in sys.modules
from jaxdmd import *
assert all(globals()[name].__name__.split(".")[-1] == name for name in jaxdmd.__all__)
"""
    run_in_a_new_process(script)


@pytest.mark.slow
def test_importing_changes_no_global_state():
    script = """
import logging, os, warnings
# SciPy adds warning filters of its own.
import equinox, jax, numpy, scipy.sparse, scipy.special
from jax._src import xla_bridge

def state():
    return (
        dict(jax.config.values), dict(os.environ), list(warnings.filters), numpy.geterr(),
        numpy.get_printoptions(), list(logging.root.handlers),
        xla_bridge.backends_are_initialized(),
    )

before = state()
import jaxdmd
for name in set(jaxdmd.__all__) - {"plot", "systems"}:
    getattr(jaxdmd, name)
changed = [(old, new) for old, new in zip(before, state()) if old != new]
assert not changed, changed
"""
    run_in_a_new_process(script)
