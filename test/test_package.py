import ast
import re
from pathlib import Path

import pytest

import qiskit_vonneumann

PACKAGE = Path(qiskit_vonneumann.__file__).parent
LAYERS = [
    "limits",
    "progress",
    "algebra",
    "synthesis",
    "problem",
    "schedule",
    "simulation",
    "circuit",
    "device",
    "planning.exact",
    "planning.steps",
    "planning.checks",
    "planning",
    "execution",
    "evolvers",
]
FORBIDDEN = {
    "algebra": ("qiskit",),
    "schedule": ("qiskit",),
    "circuit": ("qiskit.primitives", "qiskit_aer"),
    "device": ("qiskit_aer", "qiskit_algorithms"),
    "planning.steps": ("qiskit.circuit.Quantum", "qiskit_aer"),
    "planning.exact": ("qiskit", ".planning.steps"),
    "planning": ("qiskit.circuit", "qiskit_aer"),
}


def layer_of(name):
    return max((layer for layer in LAYERS if f"{name}.".startswith(f"{layer}.")), key=len)


def imported(path):
    """Each name that a module imports. Ours begin with one dot, at the top of the package."""
    folders = path.relative_to(PACKAGE).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            prefix = ["", *folders[: len(folders) + 1 - node.level]] if node.level else []
            prefix += [node.module] if node.module else []
            yield from (".".join([*prefix, alias.name]) for alias in node.names)


@pytest.mark.parametrize(
    "path", sorted(PACKAGE.glob("*/**/*.py")), ids=lambda p: f"{p.parent.name}.{p.stem}"
)
def test_imports_point_one_way_and_only_to_public_names(path):
    layer = layer_of(".".join(path.relative_to(PACKAGE).parts))
    for name in imported(path):
        if name.startswith("."):
            assert LAYERS.index(layer_of(name[1:])) <= LAYERS.index(layer), name
        assert not name.startswith(("qiskit_vonneumann", *FORBIDDEN.get(layer, ()))), name
        assert path.stem == "plots" or not name.startswith("matplotlib")
        assert "._" not in name


def test_every_public_name_loads_and_is_in_the_manual():
    manual = (Path(__file__).parents[1] / "docs" / "api.rst").read_text("utf-8")
    for name in qiskit_vonneumann.__all__:
        assert getattr(qiskit_vonneumann, name).__name__ == name
        assert re.search(rf":: {name}\b", manual)
    assert not hasattr(qiskit_vonneumann, "Runner")
