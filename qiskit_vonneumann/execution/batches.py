"""What a job holds, and how to tell one request from another."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.quantum_info import SparseObservable, SparsePauliOp

# Angles that agree to this many decimals are the same on every machine.
DIGITS = 9


@dataclass(frozen=True, eq=False)
class Pub:
    """A circuit that is ready to run, with so many shots for each row of parameter values.

    Attributes:
        operators: What an estimator is asked for.
        bases: The number of bases that those are measured in.
        past: The pieces before the circuit, for a simulator that runs a shared past once.
        group: Pubs of one group share a calibration of the readout.
    """

    circuit: QuantumCircuit
    shots: int | None
    values: np.ndarray = field(default_factory=lambda: np.zeros((1, 0)))
    operators: Sequence[SparsePauliOp | SparseObservable] = ()
    bases: int = 1
    past: tuple[QuantumCircuit, ...] = ()
    group: int = 0

    def bound(self) -> QuantumCircuit:
        """The circuit of the first row."""
        return self.circuit.assign_parameters(self.values[0]) if self.values.size else self.circuit


class Batch(NamedTuple):
    """One job. For each row of its pubs, ``places`` has the pub and the row of the request."""

    places: list[tuple[int, int]]
    pubs: list[Pub]
    shots: int | None
    seed: int

    @property
    def circuits(self) -> list[QuantumCircuit]:
        """The circuits, for a primitive that takes one row at a time."""
        return [pub.bound() for pub in self.pubs]


def fingerprint(circuits: Sequence[QuantumCircuit]) -> int:
    """A number that differs between different circuits, so that their noise does too."""
    digest = hashlib.sha256()
    for circuit in circuits:
        places = {qubit: place for place, qubit in enumerate(circuit.qubits)}
        gates = [(gate.name, *map(places.get, gate.qubits)) for gate in circuit.data]
        digest.update(repr(gates).encode())
        values = [value for gate in circuit.data for value in gate.params]
        matrices = [value for value in values if isinstance(value, np.ndarray)]
        for array in [np.array([value for value in values if isinstance(value, float)]), *matrices]:
            digest.update((np.round(array, DIGITS) + 0.0).tobytes())
    return int.from_bytes(digest.digest()[:16], "big")
