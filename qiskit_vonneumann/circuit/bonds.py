"""Rotations as few dense gates on one or two spins, which is what a simulator runs fastest."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ..algebra.gates import DenseGate, dense_gates, groups_of
from ..algebra.pauli import PauliString
from ..synthesis.rotations import Rotation


def folded(pauli: PauliString, angle: float, widest: int) -> Iterator[Rotation]:
    """One rotation as one on at most so many qubits, between quarter turns that fold it up."""
    if len(pauli.qubits) <= widest:
        yield pauli, angle
        return
    kept, dropped = pauli.letters[-2], pauli.letters[-1]
    fold = PauliString.on(("Z" if kept == "X" else "X") + dropped, pauli.qubits[-2:])
    sign, shorter = fold.commutator(pauli)
    yield fold, np.pi / 4
    yield from folded(shorter, sign * angle, widest)
    yield fold, -np.pi / 4


def bond_gates(rotations: Sequence[Rotation]) -> list[DenseGate]:
    """The rotations multiplied into few unitaries. Those about the identity are left out."""
    narrow = [
        small for pauli, angle in rotations if pauli.qubits for small in folded(pauli, angle, 2)
    ]
    paulis, angles = tuple(pauli for pauli, _ in narrow), np.array([[angle for _, angle in narrow]])
    return [dense_gates([paulis[k] for k in g], angles[:, g])[0] for g in groups_of(paulis, 2)]
