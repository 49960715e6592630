"""The price of rotations, in CX gates."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

from ..algebra.pauli import PauliString


@dataclass
class _Bond:
    """Rotations on one pair of qubits that are synthesised together."""

    terms: set[PauliString]
    # Turns of one qubit join the bond only if another coupling follows them.
    trailing: set[PauliString] = field(default_factory=set)

    @property
    def cost(self) -> int:
        return 2 if len(self.terms) <= 2 else 3


def cx_count(paulis: Iterable[PauliString]) -> int:
    """The CX gates of these rotations, once those on one pair of qubits form a block."""
    bonds: list[_Bond] = []
    open_on: dict[int, _Bond] = {}
    ladders = 0
    for pauli in paulis:
        qubits = pauli.qubits
        bond = open_on.get(qubits[0]) if qubits else None
        if len(qubits) > 2:
            ladders += 2 * (len(qubits) - 1)
            for qubit in qubits:
                open_on.pop(qubit, None)
        elif len(qubits) < 2:
            if bond is not None:
                bond.trailing.add(pauli)
        elif bond is not None and bond is open_on.get(qubits[1]):
            bond.terms.update(bond.trailing, [pauli])
        else:
            bonds.append(_Bond({pauli}))
            open_on[qubits[0]] = open_on[qubits[1]] = bonds[-1]
    return ladders + sum(bond.cost for bond in bonds)
