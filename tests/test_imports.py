"""Imports point one way, from the outside in, and change nothing."""

import ast
import importlib.util
import subprocess
import sys
from pathlib import Path

import pytest

import jaxdmd

ROOT = Path(jaxdmd.__file__).parent
HELPERS = {"_backend", "_checks", "_pytree"}


def imported_parts(path):
    """The top-level parts of the package that a file imports, outside type-checking blocks."""
    package = ".".join(path.relative_to(ROOT.parent).parts[:-1])
    nodes, names = [ast.parse(path.read_text())], []
    for node in nodes:
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            names += [f"{module}.{alias.name}" for alias in node.names]
        elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
            nodes += ast.iter_child_nodes(node)
    return {name.split(".")[1] for name in names if name.startswith("jaxdmd.")}


def run_in_a_new_process(script):
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


@pytest.fixture(scope="module")
def dependencies():
    graph = {}
    for path in ROOT.rglob("*.py"):
        part = path.relative_to(ROOT).parts[0].removesuffix(".py")
        graph.setdefault(part, set()).update(imported_parts(path) - {part})
    assert {"rbf", "dmd"} <= graph["model"], "imports are not being found"
    return graph


@pytest.mark.parametrize("part", ["rbf", "dmd", *sorted(HELPERS)])
def test_the_methods_know_nothing_of_each_other_or_of_the_model(dependencies, part):
    assert dependencies[part] <= HELPERS


def test_the_library_imports_neither_plot_nor_cli(dependencies):
    outside = {"plot", "cli"}
    importers = {part for part, used in dependencies.items() if used & outside}
    assert importers <= {"cli", "__main__"}


def test_type_checkers_see_the_names_that_are_exported():
    seen = {
        alias.asname: "." + (node.module or alias.name)
        for node in ast.walk(ast.parse((ROOT / "__init__.py").read_text()))
        if isinstance(node, ast.ImportFrom) and node.level
        for alias in node.names
    }
    assert seen == jaxdmd._EXPORTS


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
