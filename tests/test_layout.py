"""The package's folders, and the core's, import one way."""

import ast
import re
from importlib.util import resolve_name
from pathlib import Path

import pytest

PROJECT = Path(__file__).resolve().parents[1]
PACKAGE, CORE = PROJECT / "python" / "gslope", PROJECT / "cpp"
PYTHON_LAYERS = [
    *("_core", "_support", "_input", "_penalty", "_results", "_options", "_solving"),
    *("_likelihoods", "_diagnosis", "_calibration", "_evidence", "_copula", "_fitting", "_tuning"),
    *(
        "_inference",
        "_adjusting",
        "_comparing",
        "metrics",
        "simulate",
        "_estimator",
        "sklearn",
        "skfolio",
        "plot",
    ),
]
CORE_LAYERS = [
    "types",
    "algebra",
    "penalty",
    "statistics",
    "problem",
    "storage",
    "solvers",
    "evidence",
    "draws",
    "permutations",
]
MODULES = sorted(set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"})
SOURCES = sorted([*(CORE / "include" / "gslope").rglob("*.hpp"), *(CORE / "src").rglob("*.cpp")])


def imported_names(module):
    package = ".".join(module.relative_to(PACKAGE.parent).parent.parts)
    for node in ast.walk(ast.parse(module.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{source}.{alias.name}" for alias in node.names)


def at_or_below(layers, path):
    return set(layers[: layers.index(Path(path.parts[0]).stem) + 1])


def test_there_is_something_to_check():
    assert len(MODULES) > 30 < len(SOURCES)


@pytest.mark.parametrize("module", MODULES, ids=lambda path: str(path.relative_to(PACKAGE)))
def test_a_module_imports_only_from_its_own_layer_and_those_below(module):
    # A name taken from the package's own __init__ is no layer, and so fails too.
    names = [f"{name}.".split(".") for name in imported_names(module)]
    used = {parts[1] for parts in names if parts[0] == "gslope"}
    assert used <= at_or_below(PYTHON_LAYERS, module.relative_to(PACKAGE))


@pytest.mark.parametrize("source", SOURCES, ids=lambda path: path.name)
def test_a_source_includes_only_its_own_layer_and_those_below(source):
    root = CORE / "src" if source.suffix == ".cpp" else CORE / "include" / "gslope"
    used = set(re.findall(r'#include "gslope/(\w+)', source.read_text(encoding="utf-8")))
    assert used <= at_or_below(CORE_LAYERS, source.relative_to(root))
