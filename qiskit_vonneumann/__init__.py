"""Evolve density matrices on a quantum computer, and read them back by phase kickback.

The names in ``__all__`` are the public interface; the subpackages are private. They load on first
use, because Qiskit imports this package's plugins in every transpilation.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .algebra.basis import OperatorBasis
    from .circuit.pieces import kickback_circuit, lift_circuit, state_circuit
    from .circuit.structure_gate import PauliStructureGate
    from .evolvers.operator_evolution import OperatorEvolution
    from .evolvers.operator_results import Spreading, TimeSeries
    from .evolvers.result import VonNeumannResult
    from .evolvers.von_neumann import VonNeumannEvolution
    from .primitives.decoding import decode_kickback
    from .primitives.estimator import KickbackEstimator
    from .primitives.reconstruction import StateEstimate
    from .problem.lindblad import LindbladProblem
    from .stepping.formulas import DifferentialSteps, WeiNorman
    from .transpiler.controls import RemoveKickbackControls
    from .transpiler.frames import ShareFrames
    from .transpiler.merge import MergeStructureGates
    from .visualization.plots import plot_coefficients, plot_light_cone, plot_observables

__all__ = [
    "DifferentialSteps",
    "KickbackEstimator",
    "LindbladProblem",
    "MergeStructureGates",
    "OperatorBasis",
    "OperatorEvolution",
    "PauliStructureGate",
    "RemoveKickbackControls",
    "ShareFrames",
    "Spreading",
    "StateEstimate",
    "TimeSeries",
    "VonNeumannEvolution",
    "VonNeumannResult",
    "WeiNorman",
    "decode_kickback",
    "kickback_circuit",
    "lift_circuit",
    "plot_coefficients",
    "plot_light_cone",
    "plot_observables",
    "state_circuit",
]

_HOMES = {
    "OperatorBasis": "algebra.basis",
    "kickback_circuit": "circuit.pieces",
    "lift_circuit": "circuit.pieces",
    "state_circuit": "circuit.pieces",
    "PauliStructureGate": "circuit.structure_gate",
    "OperatorEvolution": "evolvers.operator_evolution",
    "Spreading": "evolvers.operator_results",
    "TimeSeries": "evolvers.operator_results",
    "VonNeumannResult": "evolvers.result",
    "VonNeumannEvolution": "evolvers.von_neumann",
    "KickbackEstimator": "primitives.estimator",
    "StateEstimate": "primitives.reconstruction",
    "decode_kickback": "primitives.decoding",
    "LindbladProblem": "problem.lindblad",
    "DifferentialSteps": "stepping.formulas",
    "WeiNorman": "stepping.formulas",
    "RemoveKickbackControls": "transpiler.controls",
    "ShareFrames": "transpiler.frames",
    "MergeStructureGates": "transpiler.merge",
    "plot_coefficients": "visualization.plots",
    "plot_light_cone": "visualization.plots",
    "plot_observables": "visualization.plots",
}


def __getattr__(name: str) -> object:
    if name == "__version__":
        return import_module("importlib.metadata").version("qiskit-vonneumann")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
