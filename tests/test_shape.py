"""The package's layers. Every import counts: inside a function, or for type checking only."""

import ast
import graphlib
import pkgutil
import subprocess
import sys
from pathlib import Path

import pytest

import edbayes as eb

PACKAGE = Path(eb.__file__).parent
HELPERS = ["arrays", "limits", "errors", "units", "values", "scenario", "files", "progress"]
ROOMS = ["data", "kernels", "model", "sampling", "analysis", "plots", "report", "api", "paper", "region"]
LAYERS = [*HELPERS, *ROOMS, "entry", "cli", "__main__"]
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}


def imports(module):
    for node in ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{module} has a relative import"
            for name in (f"{node.module}.{alias.name}" for alias in node.names if alias.name != "__version__"):
                yield name if name in MODULES else node.module


def layer_of(module):
    """The public names, `edbayes` itself, are for the command line only."""
    return LAYERS.index(module.split(".")[1] if "." in module else "entry")


def test_imports_point_one_way():
    ours = [(module, name) for module in MODULES for name in imports(module) if name in MODULES]
    assert [(module, name) for module, name in ours if layer_of(name) > layer_of(module)] == []


def test_there_is_no_import_cycle():
    order = graphlib.TopologicalSorter({module: set(imports(module)) & set(MODULES) for module in MODULES})
    assert set(order.static_order()) == set(MODULES)  # a CycleError names the modules


@pytest.mark.parametrize(
    ("names", "barred"),
    [
        (("pymc", "pytensor", "nutpie"), set(LAYERS) - {"model", "sampling"}),
        (("pandas", "edbayes.data"), {"kernels"}),
    ],
)
def test_libraries_stay_in_their_layers(names, barred):
    inside = [module for module in MODULES if LAYERS[layer_of(module)] in barred]
    assert [module for module in inside if any(name.startswith(names) for name in imports(module))] == []


@pytest.mark.parametrize(("package", "meant"), [(eb, {"paper"}), (eb.paper, set())])
def test_no_module_hides_a_public_name(package, meant):
    """Importing a module sets its name on the package."""
    assert {module.name for module in pkgutil.iter_modules(package.__path__)} & set(package.__all__) == meant


def test_nedocs_and_theory_do_not_load_the_simulator():
    code = "import sys, edbayes as eb; eb.nedocs, eb.theory; print(*sys.modules)"
    assert "numba" not in subprocess.check_output([sys.executable, "-c", code], text=True).split()
