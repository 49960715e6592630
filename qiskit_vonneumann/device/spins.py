"""Structure gates as rotations of spins, where a spin is any ordered pair of a circuit's qubits."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from qiskit.circuit import Qubit

from ..algebra.pauli import PauliString
from ..circuit.structure_gate import PauliStructureGate, rotation_of
from ..synthesis.rotations import Angle

Spin = tuple[Qubit, Qubit]


def spin_rotation(
    gate: PauliStructureGate, qubits: Sequence[Qubit]
) -> tuple[dict[Spin, str], Angle]:
    """The letter on each spin that the gate moves, and the angle."""
    pauli, angle = rotation_of(gate)
    spins = ((qubits[2 * spin], qubits[2 * spin + 1]) for spin in pauli.qubits)
    return dict(zip(spins, pauli.letters, strict=True)), angle


def wires(spins: Iterable[Spin]) -> list[Qubit]:
    """The qubits of the spins, in order."""
    return [qubit for spin in spins for qubit in spin]


def numbered(letters: dict[Spin, str], numbers: dict[Spin, int]) -> PauliString:
    """The string on numbered spins. New spins get the next numbers."""
    return PauliString.on(letters.values(), [numbers.setdefault(s, len(numbers)) for s in letters])
