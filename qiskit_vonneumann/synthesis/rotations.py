"""Pauli rotations as standard gates. An angle may be a Qiskit expression."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import combinations, groupby, pairwise
from math import pi
from typing import TypeAlias

import numpy as np
from qiskit.circuit import ParameterExpression, QuantumCircuit, Qubit

from ..algebra.cartan import PAIR_AXES, pair_angles
from ..algebra.gates import dense_gates
from ..algebra.matrices import NEGLIGIBLE
from ..algebra.pauli import PauliString, localized, pair_runs

Angle: TypeAlias = float | ParameterExpression
Rotation: TypeAlias = tuple[PauliString, Angle]
Wire: TypeAlias = int | Qubit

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


def is_zero(angle: Angle) -> bool:
    """Whether an angle is exactly zero, whatever values its parameters take."""
    if isinstance(angle, ParameterExpression):
        try:
            angle = angle.numeric(strict=False)
        except TypeError:
            return False
    return bool(angle == 0)


def keeping(angle: Angle) -> Angle:
    """A phase of zero that keeps a vanished gate's parameters in its circuit, to be bound later."""
    return 0 * angle if isinstance(angle, ParameterExpression) else 0.0


def append_rotations(
    circuit: QuantumCircuit, rotations: Iterable[Rotation], qubits: Sequence[Wire]
) -> None:
    """Append each exp(−i·angle·P), phase included, with qubit q of P on ``qubits[q]``.

    Rotations that follow each other on a pair of qubits share their CX gates.
    """
    merged, phase = _merged([rotation for rotation in rotations if rotation[1] != 0])
    for group in _gathered(merged):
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


def _merged(rotations: list[Rotation]) -> tuple[list[Rotation], float]:
    """The rotations with each run on a pair together, and the phase that is still owed.

    Where Cartan's form of a run takes fewer CX, it takes the run's place.
    """
    runs = [run for run in pair_runs([pauli for pauli, _ in rotations]) if len(run) > 1]
    if not runs:
        return rotations, 0.0
    groups = [[rotation] for rotation in rotations]
    alike: dict[tuple[PauliString, ...], list[int]] = {}
    for first, *others in runs:
        for index in others:
            groups[first].append(groups[index].pop())
        paulis, angles = zip(*groups[first], strict=True)
        if not _is_bond(paulis) and all(isinstance(angle, float) for angle in angles):
            alike.setdefault(tuple(localized(paulis, paulis[0].qubits)), []).append(first)
    phase = 0.0
    for shape, firsts in alike.items():
        rows = np.array([[angle for _, angle in groups[first]] for first in firsts])
        matrices = np.array([gate.matrix for gate in dense_gates(shape, rows)])
        rows = pair_angles(matrices, NEGLIGIBLE)
        for first, row, matrix, form in zip(
            firsts, rows.tolist(), matrices, dense_gates(PAIR_AXES, rows), strict=True
        ):
            pair = groups[first][0][0].qubits
            shorter = [(p.moved(pair), a) for p, a in zip(PAIR_AXES, row, strict=True) if a]
            if _cx_gates(shorter) < _cx_gates(groups[first]):
                groups[first] = shorter
                phase += float(np.angle(np.vdot(form.matrix, matrix)))
    return [rotation for group in groups for rotation in group], phase


@lru_cache(maxsize=4096)
def _is_bond(paulis: tuple[PauliString, ...]) -> bool:
    """Whether these are distinct, commuting couplings, which share their gates as they are."""
    return all(
        a.support == b.support and a != b and not a.anticommutes(b)
        for a, b in combinations(paulis, 2)
    )


def _cx_gates(run: list[Rotation]) -> int:
    bonds = (bond for bond in _gathered(run) if len(bond[0][0].qubits) == 2)
    return sum(len(bond) + (len(bond) == 1 and abs(bond[0][1]) != pi / 4) for bond in bonds)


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


def _is_faint(angle: Angle) -> bool:
    return isinstance(angle, float) and abs(angle) < _FAINT


def _append_star(circuit: QuantumCircuit, star: list[Rotation], qubits: Sequence[Wire]) -> None:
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
    circuit: QuantumCircuit,
    rotations: Iterable[Rotation],
    kets: Sequence[Wire],
    bras: Sequence[Wire],
) -> None:
    """Append the rotations on the kets, and their complex conjugates on the bras."""
    rotations = list(rotations)
    append_rotations(circuit, rotations, kets)
    append_rotations(circuit, ((p, -p.conjugate_sign * angle) for p, angle in rotations), bras)


def append_rotation(
    circuit: QuantumCircuit,
    pauli: PauliString,
    angle: Angle,
    qubits: Sequence[Wire],
    controls: Sequence[Wire] = (),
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
    circuit: QuantumCircuit, letters: str, angle: float, wires: Sequence[Wire]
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


def _append_bond(circuit: QuantumCircuit, bond: list[Rotation], qubits: Sequence[Wire]) -> float:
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
    circuit: QuantumCircuit, changes: list[tuple[str, Wire]], back: bool = False
) -> None:
    for gate, wire in reversed(changes) if back else changes:
        getattr(circuit, _INVERSES[gate] if back else gate)(wire)
