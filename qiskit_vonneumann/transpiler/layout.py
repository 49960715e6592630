"""Layouts that suit a kickback circuit: two parallel chains, and an ancilla that visits each spin."""

from __future__ import annotations

from collections.abc import Iterator

from qiskit.circuit import QuantumCircuit
from qiskit.dagcircuit import DAGCircuit
from qiskit.providers import BackendV2
from qiskit.transpiler import AnalysisPass, CouplingMap, Layout, generate_preset_pass_manager


class ProposeLayouts(AnalysisPass):
    """Give Sabre starting points along a line of the device, with each ket beside its bra."""

    def __init__(self, coupling_map: CouplingMap) -> None:
        super().__init__()
        self._coupling_map = coupling_map

    def run(self, dag: DAGCircuit) -> None:
        pass


def transpile_for(backend: BackendV2, circuits: list[QuantumCircuit]) -> list[QuantumCircuit]:
    return generate_preset_pass_manager(3, backend, seed_transpiler=0).run(
        circuits, num_processes=1
    )
