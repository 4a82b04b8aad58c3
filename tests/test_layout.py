"""The package's folders, and the core's, import one way and keep their private names."""

import ast
import re
from importlib.util import resolve_name
from pathlib import Path

import pytest

PROJECT = Path(__file__).resolve().parents[1]
PACKAGE, CORE = PROJECT / "python" / "gslope", PROJECT / "cpp"
PYTHON_LAYERS = [
    *("_core", "_support", "_stats", "_input", "_tables", "_penalty", "_results", "_options"),
    *("_solving", "_models", "_diagnose", "_evidence", "_copula"),
    *("_fit", "_select", "_discover", "_adjust", "_compare", "_bootstrap"),
    *("metrics", "simulate", "_estimator", "sklearn", "skfolio", "plot"),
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
OF_LIBRARIES = {"_replace", "_asdict", "_getframe"}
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


def foreign_private_names(source):
    """Attributes and keywords with an underscore that are used on anything but `self`."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.keyword):
            name = node.arg or ""
        elif isinstance(node, ast.Attribute):
            name = "" if ast.unparse(node.value) in ("self", "cls", "super()") else node.attr
        else:
            continue
        if re.fullmatch(r"_[a-z]\w*", name) and name not in OF_LIBRARIES:
            yield name


def test_private_names_are_found():
    source = "self._own + fit._scale, replace(fit, _null=1), pair._replace(), fit.__doc__"
    assert sorted(foreign_private_names(source)) == ["_null", "_scale"]


@pytest.mark.parametrize("module", MODULES, ids=lambda path: str(path.relative_to(PACKAGE)))
def test_a_module_uses_only_the_private_members_of_its_own_folder(module):
    folder = [module] if module.parent == PACKAGE else module.parent.glob("*.py")
    text = "".join(each.read_text(encoding="utf-8") for each in folder)
    own = set(re.findall(r"^    (?:def )?(_\w+)[(:]", text, flags=re.M))
    assert set(foreign_private_names(module.read_text(encoding="utf-8"))) <= own


@pytest.mark.parametrize("source", SOURCES, ids=lambda path: path.name)
def test_a_source_includes_only_its_own_layer_and_those_below(source):
    root = CORE / "src" if source.suffix == ".cpp" else CORE / "include" / "gslope"
    used = set(re.findall(r'#include "gslope/(\w+)', source.read_text(encoding="utf-8")))
    assert used <= at_or_below(CORE_LAYERS, source.relative_to(root))
