"""Pauli rotations as standard gates. An angle may be a Qiskit expression."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import pairwise
from math import pi
from typing import Any

from qiskit.circuit import ParameterExpression, QuantumCircuit

from ..algebra.pauli import PauliString

Rotation = tuple[PauliString, Any]

# Gates that take the first letter to X and the second to Z.
_TO_XZ = {
    "XZ": (),
    "ZX": ("h",),
    "XY": ("sx",),
    "YZ": ("sdg",),
    "YX": ("sdg", "sxdg"),
    "ZY": ("h", "sxdg"),
}
_TO_Z = {"X": ("h",), "Y": ("sx",), "Z": ()}
_INVERSES = {"h": "h", "sx": "sxdg", "sxdg": "sx", "sdg": "s"}


def is_zero(angle: Any) -> bool:
    """Whether an angle is exactly zero, whatever values its parameters take."""
    if isinstance(angle, ParameterExpression):
        try:
            angle = angle.numeric(strict=False)
        except TypeError:
            return False
    return bool(angle == 0)


def keeping(angle: Any) -> Any:
    """A phase of zero that keeps a vanished gate's parameters in its circuit, to be bound later."""
    return 0 * angle if isinstance(angle, ParameterExpression) else 0.0


def append_rotations(
    circuit: QuantumCircuit, rotations: Iterable[Rotation], qubits: Sequence[Any]
) -> None:
    """Append each exp(−i·angle·P), phase included, with qubit q of P on ``qubits[q]``.

    Commuting couplings that follow each other on a pair of qubits share their CX gates.
    """
    phase = 0.0
    bond: list[Rotation] = []
    for pauli, angle in rotations:
        if angle == 0:
            continue
        if not pauli.qubits:
            phase -= angle
            continue
        if bond and not _joins(pauli, bond):
            phase += _append_bond(circuit, bond, qubits)
            bond = []
        if len(pauli.qubits) == 2:
            bond.append((pauli, angle))
        else:
            append_rotation(circuit, pauli, angle, qubits)
    if bond:
        phase += _append_bond(circuit, bond, qubits)
    circuit.global_phase += phase


def append_doubled(
    circuit: QuantumCircuit, rotations: Iterable[Rotation], kets: Sequence[Any], bras: Sequence[Any]
) -> None:
    """Append the rotations on the kets, and their complex conjugates on the bras."""
    rotations = list(rotations)
    append_rotations(circuit, rotations, kets)
    append_rotations(circuit, ((p, -p.conjugate_sign * angle) for p, angle in rotations), bras)


def append_rotation(
    circuit: QuantumCircuit,
    pauli: PauliString,
    angle: Any,
    qubits: Sequence[Any],
    controls: Sequence[Any] = (),
) -> None:
    """Append one rotation about a string other than the identity. Controls touch one gate only."""
    letters, wires = pauli.letters, [qubits[qubit] for qubit in pauli.qubits]
    if letters in ("X", "Y", "Z", "XX", "YY", "ZZ") and not controls:
        getattr(circuit, "r" + letters.lower())(2 * angle, *wires)
        return
    changes = [(gate, w) for c, w in zip(letters, wires, strict=True) for gate in _TO_Z[c]]
    ladder = list(pairwise(wires))
    _change_axes(circuit, changes)
    for pair in ladder:
        circuit.cx(*pair)
    if controls:
        for half in (angle, -angle):
            circuit.rz(half, wires[-1])
            circuit.mcx(list(controls), wires[-1])
    else:
        circuit.rz(2 * angle, wires[-1])
    for pair in reversed(ladder):
        circuit.cx(*pair)
    _change_axes(circuit, changes, back=True)


def _joins(pauli: PauliString, bond: list[Rotation]) -> bool:
    return pauli.qubits == bond[0][0].qubits and all(
        other != pauli and not other.anticommutes(pauli) for other, _ in bond
    )


def _append_bond(circuit: QuantumCircuit, bond: list[Rotation], qubits: Sequence[Any]) -> float:
    """Append one, two or three commuting couplings, and return the phase that is still owed."""
    if len(bond) == 1:
        append_rotation(circuit, *bond[0], qubits)
        return 0.0
    bond = sorted(bond, key=lambda rotation: "XZY".index(rotation[0].letters[0]))
    (first, xx), (second, zz) = bond[:2]
    a, b = (qubits[qubit] for qubit in first.qubits)
    axes = [first.letters[side] + second.letters[side] for side in (0, 1)]
    changes = [
        (gate, wire) for axis, wire in zip(axes, (a, b), strict=True) for gate in _TO_XZ[axis]
    ]
    _change_axes(circuit, changes)
    if len(bond) == 2:
        circuit.cx(a, b)
        circuit.rx(2 * xx, a)
        circuit.rz(2 * zz, b)
        circuit.cx(a, b)
    else:
        # The third letter becomes Y or −Y, by the handedness of the first two.
        yy = bond[2][1] * (1 if (axes[0] in "XYZX") == (axes[1] in "XYZX") else -1)
        # Vatan and Williams, Phys. Rev. A 69, 032315 (2004).
        circuit.rz(-pi / 2, b)
        circuit.cx(b, a)
        circuit.rz(2 * zz - pi / 2, a)
        circuit.ry(pi / 2 - 2 * xx, b)
        circuit.cx(a, b)
        circuit.ry(2 * yy - pi / 2, b)
        circuit.cx(b, a)
        circuit.rz(pi / 2, a)
    _change_axes(circuit, changes, back=True)
    return 0.0 if len(bond) == 2 else -pi / 4


def _change_axes(
    circuit: QuantumCircuit, changes: list[tuple[str, Any]], back: bool = False
) -> None:
    for gate, wire in reversed(changes) if back else changes:
        getattr(circuit, _INVERSES[gate] if back else gate)(wire)
