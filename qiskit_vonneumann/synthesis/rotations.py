"""Pauli rotations as standard gates. An angle may be a Qiskit expression."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby, pairwise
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
_TO_X = {"X": (), "Y": ("sdg",), "Z": ("h",)}
# Qiskit's optimisation levels 2 and 3 drop a two-qubit block whose angle is below this.
_FAINT = 5e-5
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
    for group in _gathered(rotation for rotation in rotations if rotation[1] != 0):
        (pauli, angle), last = group[0], group[-1][0]
        if not pauli.qubits:
            phase -= angle
        elif len(group) == 1:
            append_rotation(circuit, pauli, angle, qubits)
        elif pauli.qubits == last.qubits:
            phase += _append_bond(circuit, group, qubits)
        else:
            _append_star(circuit, group, qubits)
    circuit.global_phase += phase


def _gathered(rotations: Iterable[Rotation]) -> Iterator[list[Rotation]]:
    """The rotations in groups: the couplings of a bond, those of a star, or one alone."""
    bonds: list[list[Rotation]] = []
    for rotation in rotations:
        if bonds and len(rotation[0].qubits) == 2 and _joins(rotation[0], bonds[-1]):
            bonds[-1].append(rotation)
        else:
            bonds.append([rotation])

    def centre(bond: list[Rotation]) -> object:
        pauli = bond[0][0]
        is_spoke = len(bond) == 1 and len(pauli.qubits) == 2
        return (pauli.qubits[0], pauli.letters) if is_spoke else id(bond)

    for _, run in groupby(bonds, centre):
        spokes = list(run)
        distinct = len({bond[0][0] for bond in spokes}) == len(spokes) > 1
        if distinct and any(_is_faint(bond[0][1]) for bond in spokes):
            yield [bond[0] for bond in spokes]
        else:
            yield from spokes


def _is_faint(angle: Any) -> bool:
    return isinstance(angle, float) and abs(angle) < _FAINT


def _append_star(circuit: QuantumCircuit, star: list[Rotation], qubits: Sequence[Any]) -> None:
    """Append couplings of one qubit with several, their CX interleaved.

    Each alone would be a two-qubit block near the identity, which a transpiler rounds away.
    """
    first = star[0][0]
    centre, ends = qubits[first.qubits[0]], [qubits[pauli.qubits[1]] for pauli, _ in star]
    changes = [(gate, centre) for gate in _TO_Z[first.letters[0]]]
    changes += [(gate, end) for end in ends for gate in _TO_Z[first.letters[1]]]
    _change_axes(circuit, changes)
    circuit.cx(centre, ends)
    for end, (_, angle) in zip(ends, star, strict=True):
        circuit.rz(2 * angle, end)
    circuit.cx(centre, ends)
    _change_axes(circuit, changes, back=True)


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
    if len(wires) == 2 and not controls and isinstance(angle, float) and abs(angle) == pi / 4:
        _append_quarter_turn(circuit, letters, angle, wires)
        return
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


def _append_quarter_turn(
    circuit: QuantumCircuit, letters: str, angle: float, wires: Sequence[Any]
) -> None:
    """Append a quarter turn of two qubits. About ZX it is one CX, and turns of each qubit."""
    control, target = wires
    changes = [(gate, control) for gate in _TO_Z[letters[0]]]
    changes += [(gate, target) for gate in _TO_X[letters[1]]]
    _change_axes(circuit, changes)
    circuit.cx(control, target)
    circuit.rz(2 * angle, control)
    circuit.rx(2 * angle, target)
    circuit.global_phase += angle
    _change_axes(circuit, changes, back=True)


def _joins(pauli: PauliString, bond: list[Rotation]) -> bool:
    return pauli.qubits == bond[0][0].qubits and all(
        other != pauli and not other.anticommutes(pauli) for other, _ in bond
    )


def _append_bond(circuit: QuantumCircuit, bond: list[Rotation], qubits: Sequence[Any]) -> float:
    """Append two or three commuting couplings, and return the phase that is still owed."""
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
