"""Multiplying gates into two-qubit blocks, with nothing rounded away.

Qiskit's optimisation levels 2 and 3 do the same job to a fidelity of 1 − 10⁻⁹, which drops
couplings of 5·10⁻⁵ from each block. Over many steps that breaks a tolerance.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from qiskit.circuit import CircuitInstruction, QuantumCircuit
from qiskit.circuit.library import CXGate

from ..algebra.cartan import pair_angles
from ..algebra.matrices import NEGLIGIBLE
from ..algebra.pauli import PauliString

OPAQUE = {"reset", "measure", "barrier", "delay"}
_SWAP = np.eye(4)[[0, 2, 1, 3]]
# X, Y and Z on each qubit of a gate, by the gate's width.
_AXES = {
    width: np.array([[PauliString.on(c, [q]).matrix(width) for c in "XYZ"] for q in range(width)])
    for width in (1, 2)
}


@dataclass(eq=False)
class Gate:
    """A matrix on one or two qubits, the first of which is its lowest.

    With no matrix it is opaque: a reset, a measurement, a barrier or a gate with a parameter.
    ``parts`` are the instructions that it stands for, each with the numbers of its qubits.
    """

    qubits: tuple[int, ...]
    matrix: np.ndarray | None
    parts: list[tuple[CircuitInstruction, tuple[int, ...]]]

    @classmethod
    def swap(cls, a: int, b: int) -> Gate:
        """A swap, as three CX."""
        return cls(
            (a, b), _SWAP, [(CircuitInstruction(CXGate()), on) for on in [(a, b), (b, a), (a, b)]]
        )

    @property
    def name(self) -> str:
        """That of its first instruction, which is the only one if it is opaque."""
        return self.parts[0][0].name

    @property
    def is_block(self) -> bool:
        """Whether it is a known matrix on two qubits."""
        return len(self.qubits) == 2 and self.matrix is not None

    def moved(self, places: Sequence[int]) -> Gate:
        """The same gate with qubit q on ``places[q]``."""
        parts = [(part, tuple(places[qubit] for qubit in on)) for part, on in self.parts]
        return Gate(tuple(places[qubit] for qubit in self.qubits), self.matrix, parts)

    def axes(self, qubit: int) -> np.ndarray:
        """Whether it commutes with X, with Y and with Z on this qubit."""
        if self.matrix is None:
            return np.zeros(3, dtype=bool)
        paulis = _AXES[len(self.qubits)][self.qubits.index(qubit)]
        return np.abs(paulis @ self.matrix - self.matrix @ paulis).max(axis=(1, 2)) < NEGLIGIBLE

    def absorb(self, later: Gate) -> None:
        """Multiply by a later gate on the same qubits, or on one of them."""
        assert self.matrix is not None and later.matrix is not None
        if later.qubits == self.qubits:
            self.matrix = later.matrix @ self.matrix
        elif len(later.qubits) == 2:
            self.matrix = _SWAP @ later.matrix @ _SWAP @ self.matrix
        else:
            shape = (2, 2, 4) if later.qubits[0] == self.qubits[0] else (2, 8)
            self.matrix = (later.matrix @ self.matrix.reshape(shape)).reshape(4, 4)
        self.parts += later.parts


def gates_of(circuit: QuantumCircuit) -> tuple[list[Gate], list[int]]:
    """The gates of a lowered circuit, and the wire on which each of its qubits ends.

    A swap takes no gate: its qubits go on along each other's wires.
    """
    gates, wires = [], {qubit: wire for wire, qubit in enumerate(circuit.qubits)}
    for instruction in circuit.data:
        on = tuple(wires[qubit] for qubit in instruction.qubits)
        if instruction.name == "swap":
            wires.update(zip(instruction.qubits, on[::-1], strict=True))
        else:
            is_opaque = instruction.name in OPAQUE or instruction.is_parameterized()
            gates.append(Gate(on, None if is_opaque else instruction.matrix, [(instruction, on)]))
    return gates, list(wires.values())


def fused(gates: Iterable[Gate]) -> list[Gate]:
    """The same product in the fewest blocks. The given gates are used up.

    Neighbours are joined first, since half of a coupling commutes with less than the whole does.
    """
    found = _joined(gates, across_commuting=False)
    while len(shorter := _joined(found, across_commuting=True)) < len(found):
        found = shorter
    return found


def _joined(gates: Iterable[Gate], across_commuting: bool) -> list[Gate]:
    """One pass, in which each gate joins the last one on its qubits if it can reach it."""
    kept: dict[Gate, None] = {}  # An ordered set.
    wires: dict[int, list[Gate]] = defaultdict(list)

    def remove(gate: Gate) -> None:
        del kept[gate]
        for qubit in gate.qubits:
            wire = wires[qubit]
            del wire[next(k for k in reversed(range(len(wire))) if wire[k] is gate)]

    for gate in gates:
        reached = _reached(gate, [wires[qubit] for qubit in gate.qubits], across_commuting)
        if reached is None:
            kept[gate] = None
            for qubit in gate.qubits:
                wires[qubit].append(gate)
            continue
        earlier, between = reached
        for turn in between:
            earlier.absorb(turn)
            remove(turn)
        earlier.absorb(gate)
        assert earlier.matrix is not None
        if np.abs(earlier.matrix - np.eye(len(earlier.matrix))).max() < NEGLIGIBLE:
            remove(earlier)
    return list(kept)


def _reached(
    gate: Gate, wires: Sequence[list[Gate]], across_commuting: bool
) -> tuple[Gate, list[Gate]] | None:
    """The earlier gate that this one can join, and the one-qubit gates to absorb on the way."""
    if gate.matrix is None or not all(wires):
        return None
    if len(wires) == 1:
        last = wires[0][-1]
        return (last, []) if last.qubits == gate.qubits and last.matrix is not None else None
    ends, between = [], []
    for wire in wires:
        k = len(wire) - 1
        while k and len(wire[k].qubits) == 1 and wire[k].matrix is not None:
            k -= 1
        ends.append(wire[k])
        between += wire[k + 1 :]
    if ends[0] is ends[1] and ends[0].is_block:
        return ends[0], between
    if across_commuting:
        first, second = map(_first_obstacle, (gate, gate), gate.qubits, wires)
        if first is second and first is not None and first.is_block:
            return first, []
    return None


def _first_obstacle(gate: Gate, qubit: int, wire: list[Gate]) -> Gate | None:
    """Going back along a wire, the first gate that is on the same pair or does not commute."""
    axes = gate.axes(qubit)
    for other in reversed(wire):
        if set(other.qubits) == set(gate.qubits) or not (axes & other.axes(qubit)).any():
            return other
    return None


def cartan_angles(blocks: Sequence[Gate]) -> np.ndarray:
    """A row of angles about ``PAIR_AXES`` for each block. Columns 6 to 8 are its couplings."""
    if not blocks:
        return np.zeros((0, 15))
    angles = pair_angles(np.array([block.matrix for block in blocks]), NEGLIGIBLE)
    couplings = angles[:, 6:9]
    quarters = np.abs(couplings) > np.pi / 4 - NEGLIGIBLE
    couplings[quarters] = np.copysign(np.pi / 4, couplings[quarters])
    return angles
