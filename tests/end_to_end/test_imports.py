"""Imports point one way, and only at public names."""

import ast
import subprocess
import sys
from collections import defaultdict
from graphlib import TopologicalSorter
from importlib import import_module
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
MAY_IMPORT = {
    "nsvb_sklearn": set(),
    "pemfc_gym": set(),
    "controllers": {"nsvb_sklearn", "pemfc_gym"},
    "nsvb_cli": {"controllers", "nsvb_sklearn", "pemfc_gym"},
    "benchmarks": {"controllers", "nsvb_cli", "nsvb_sklearn", "pemfc_gym"},
}
SOLVERS = {"acados", "acados_template", "casadi"}


def imports(folder):
    """Each file with each dotted name that it imports, also within functions."""
    paths = sorted((ROOT / folder).rglob("*.py"))
    assert paths
    for path in paths:
        file = path.relative_to(ROOT)
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((file.as_posix(), alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                relative = "." * node.level + (node.module or "")
                module = resolve_name(relative, ".".join(file.parent.parts))
                yield from ((file.as_posix(), f"{module}.{alias.name}") for alias in node.names)


def top(name):
    return name.partition(".")[0]


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_imports_point_one_way(package):
    barred = {*MAY_IMPORT, "tests"} - MAY_IMPORT[package] - {package}
    assert [(file, name) for file, name in imports(package) if top(name) in barred] == []


@pytest.mark.parametrize("package", ["nsvb_sklearn", "pemfc_gym", "nsvb_cli"])
def test_only_the_controllers_know_the_solver(package):
    assert [(file, name) for file, name in imports(package) if top(name) in SOLVERS] == []


def test_among_the_controllers_only_pemfc_knows_the_fuel_cell():
    knowing = {
        file
        for file, name in imports("controllers")
        if top(name) == "pemfc_gym" or name.startswith("controllers.pemfc")
    }
    # The package's own __init__ may offer the name.
    assert {file for file in knowing if "/pemfc/" not in file} <= {"controllers/__init__.py"}


@pytest.mark.parametrize(
    ("package", "way"),
    [
        (
            "nsvb_sklearn",
            "_regression _data _models _estimation _search _selection _diagnostics _estimators",
        ),
        (
            "controllers",
            "_problem _compiler _step _design _check _acados _plain _nmpc _export pemfc",
        ),
    ],
)
def test_folders_import_only_those_before_them(package, way):
    for place, folder in enumerate(way.split()):
        later = tuple(f"{package}.{other}." for other in way.split()[place + 1 :])
        assert [pair for pair in imports(f"{package}/{folder}") if pair[1].startswith(later)] == []


def test_the_controllers_modules_form_no_circle():
    needs = defaultdict(set)
    for file, name in imports("controllers"):
        needs[file.removesuffix(".py").replace("/", ".")] |= {name, name.rpartition(".")[0]}
    order = list(TopologicalSorter(needs).static_order())  # raises on a circle
    assert order.index("controllers._nmpc.runner") < order.index("controllers._nmpc.handover")


def is_public(name):
    module, _, attribute = name.rpartition(".")
    if any(part.startswith("_") and not part.endswith("__") for part in name.split(".")):
        return False
    if top(name) not in MAY_IMPORT or (ROOT / name.replace(".", "/")).is_dir():
        return True
    return attribute in import_module(module).__all__


# The benchmarks are no part of the wheel, and look inside the controller to measure it.
@pytest.mark.parametrize("folder", [*sorted(set(MAY_IMPORT) - {"benchmarks"}), "examples"])
def test_only_public_names_of_other_packages_are_imported(folder):
    foreign = [(file, name) for file, name in imports(folder) if top(name) != folder]
    assert [(file, name) for file, name in foreign if not is_public(name)] == []


def test_the_learner_loads_no_solver_plant_or_drawing():
    script = "import sys, nsvb_sklearn; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True).split()
    assert set(loaded) & {"nsvb_sklearn", "gymnasium", "matplotlib", *SOLVERS} == {"nsvb_sklearn"}
