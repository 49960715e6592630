"""Synthesising runs of structure gates inside one frame."""

from __future__ import annotations

from qiskit.circuit import QuantumCircuit, Qubit
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.dagcircuit import DAGCircuit
from qiskit.transpiler import TransformationPass

from ..circuit.frame import to_kets_and_bras, to_pauli_basis
from ..circuit.structure_gate import PauliStructureGate
from ..synthesis.rotations import Angle, Rotation, append_doubled, keeping
from .regrouping import regrouped
from .spins import Spin, numbered, spin_rotation


class _Frames:
    """Writes a circuit, and keeps each spin on its ket and bra until something else needs it."""

    def __init__(self, circuit: QuantumCircuit) -> None:
        self._circuit = circuit
        self._open: dict[Qubit, Spin] = {}
        self._numbers: dict[Spin, int] = {}
        self._waiting: list[Rotation] = []

    def rotate(self, letters: dict[Spin, str], angle: Angle) -> None:
        for spin in letters:
            if self._open.get(spin[0]) != spin:
                self.close(spin)
                to_kets_and_bras(self._circuit, *spin)
                self._open.update(dict.fromkeys(spin, spin))
        if letters:
            self._waiting.append((numbered(letters, self._numbers), angle))
        else:
            self._circuit.global_phase += keeping(angle)

    def close(self, qubits: tuple[Qubit, ...]) -> None:
        for qubit in qubits:
            if (spin := self._open.get(qubit)) is not None:
                if self._waiting:
                    kets, bras = zip(*self._numbers, strict=True)
                    append_doubled(self._circuit, regrouped(self._waiting), kets, bras)
                    self._waiting, self._numbers = [], {}
                to_pauli_basis(self._circuit, *spin)
                del self._open[spin[0]], self._open[spin[1]]


class ShareFrames(TransformationPass):
    """Synthesise each run of structure gates inside one frame W.

    A run costs twice the CX of its N-qubit circuit, plus four for each spin. Any other operation
    on a spin ends that spin's run. Within a run, layers of commuting couplings are mirrored so that
    their ends merge, and a layer that couples most pairs becomes a parity network.
    """

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        """Return the circuit with its structure gates written in standard gates."""
        if "pauli_structure" not in dag.count_ops(recurse=False):
            return dag
        source = dag_to_circuit(dag, copy_operations=False)
        result = source.copy_empty_like()
        frames = _Frames(result)
        for instruction in source.data:
            if isinstance(instruction.operation, PauliStructureGate):
                frames.rotate(*spin_rotation(instruction.operation, instruction.qubits))
            else:
                frames.close(instruction.qubits)
                result.append(instruction, copy=False)
        frames.close(tuple(result.qubits))
        return circuit_to_dag(result, copy_operations=False)
