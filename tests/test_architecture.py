import ast
import graphlib
import importlib.util
import re
import subprocess
import sys
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "qiskit_lindblad"
LAYERS = [
    {"_kernels"},
    {"_pauli", "_old_pickles", "_version", "_tuning"},
    {"_support"},
    {"_formats"},
    {"_data", "_model"},
    {"_noise"},
    {"_forward"},
    {"_simulation", "_inference"},
    {"_diagnostics", "_design"},
    {"_execution", "_results"},
    {"_plots"},
    {"_paper", "_estimator", "_report", "_prediction"},
    {"_run", "protocol", "_circuit_tools"},
    {"_experiments/idle", "_experiments/layer"},
    {"_experiments/sweeps", "_experiments/circuit"},
    {"_experiments/device"},
    {"_experiments", "_fit"},
    {"_learn", "_plan", "plots"},
    {"_cli", "adapter"},
    {"__main__"},
]
FIT = {"_noise", "_forward", "_inference"}
LEARNERS = FIT | {"_diagnostics", "_design", "_results", "_estimator", "_fit"}
# The modules of an experiment that take circuits from the user, or give Qiskit's objects back.
FRONTS = {"learning", "result", "exports", "figures", "attributes", "report", "comparison", "table", "jumps"}
DEPTH = {name: depth for depth, layer in enumerate(LAYERS) for name in layer}
SOURCES = sorted(path for path in PACKAGE.rglob("*.py") if path != PACKAGE / "__init__.py")


def part_of(path):
    return part_named(path.relative_to(PACKAGE).with_suffix("").parts)


def part_named(names):
    """Each kind of experiment is a part of its own."""
    return "/".join(names[:2]).removesuffix("/__init__") if names[0] == "_experiments" else names[0]


def is_front(path):
    return part_of(path).startswith("_experiments") and path.stem in FRONTS


def imports(path):
    package = ".".join(path.relative_to(PACKAGE.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


@pytest.mark.slow
def test_imports_point_one_way():
    upward = [
        (str(path.relative_to(PACKAGE)), name)
        for path in SOURCES
        for name in imports(path)
        if name.startswith("qiskit_lindblad.")
        and (target := part_named(name.split(".")[1:])) != part_of(path)
        if DEPTH[target] >= DEPTH[part_of(path)]
    ]
    assert upward == []


@pytest.mark.slow
def test_there_is_no_import_circle_even_inside_functions():
    modules = {".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): path for path in SOURCES}
    graph = {
        module: {
            found for name in imports(path) for found in (name, name.rpartition(".")[0]) if found in modules
        }
        for module, path in modules.items()
    }
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(modules)


def test_the_manual_names_every_part_and_only_modules_that_exist():
    named = set(
        re.findall(
            r"`([a-z_/]+?)(?:/|\.py)?`", (PACKAGE.parent / "docs" / "architecture.md").read_text("utf-8")
        )
    )
    assert {part_of(path) for path in SOURCES} - {"__main__"} <= named
    paths = [name for name in named if name.startswith("_") and name != "__pycache__"]
    assert [p for p in paths if not ((PACKAGE / p).is_dir() or (PACKAGE / f"{p}.py").is_file())] == []


def test_every_module_of_the_fit_begins_with_a_paragraph_on_its_idea():
    modules = {path: ast.parse(path.read_text("utf-8")) for path in SOURCES if part_of(path) in FIT}
    assert [
        path.name for path, tree in modules.items() if "\n\n" not in (ast.get_docstring(tree) or "")
    ] == []


def mentioning(pattern):
    return [path.name for path in SOURCES if re.search(pattern, path.read_text("utf-8"))]


def test_no_module_of_the_package_is_imported_by_name():
    # The command line loads only the command that was asked for.
    assert mentioning(r'import_module\(f?"(\.|qiskit_lindblad)') == ["__init__.py"]


def test_one_module_decides_what_a_large_chip_does_otherwise():
    assert mentioning(r"TUNING\.large_chip") == ["shortcuts.py"]


def test_one_module_catches_a_light_cone_that_is_too_wide():
    assert mentioning(r"(except|suppress)\b.*LightConeError") == ["too_wide.py"]


def test_a_saved_result_does_not_read_the_tuning():
    readers = [path for path in SOURCES if part_of(path) in ("_results", "_formats") or is_front(path)]
    assert [path.name for path in readers if any("._tuning" in name for name in imports(path))] == []


def test_estimators_know_nothing_of_backends_circuits_or_simulators():
    banned = ("qiskit.", "qiskit_aer", "qiskit_ibm_runtime", "qiskit_lindblad._simulation")
    estimators = [path for path in SOURCES if part_of(path) in LEARNERS]
    estimators += [path for path in SOURCES if "_experiments" in path.parts and not is_front(path)]
    found = [(path.name, name) for path in estimators for name in imports(path) if name.startswith(banned)]
    assert [entry for entry in found if not entry[1].startswith("qiskit.quantum_info")] == []


@pytest.mark.slow
@pytest.mark.parametrize(
    "statement",
    [
        "import qiskit_lindblad",
        "from qiskit_lindblad import LayerResult, Plan, ShotData, fit, fit_layer, learn, learn_layer, plots",
        "from qiskit_lindblad import Lindbladian, ShotData, fit, learn, plots, protocol",
    ],
)
def test_importing_loads_no_heavy_or_optional_package(statement):
    heavy = {
        "matplotlib",
        "qiskit_aer",
        "qiskit_ibm_runtime",
        "qiskit_experiments",
        "pandas",
        "qutip",
    }
    script = f"{statement}\nimport sys\nprint(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True, cwd=PACKAGE.parent
    )
    assert "qiskit_lindblad" in loaded.stdout.split()
    # Only the paper's estimators need numba before anything runs.
    heavy |= set() if "protocol" in statement else {"numba"}
    assert heavy.isdisjoint(loaded.stdout.split())
