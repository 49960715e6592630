"""Jobs: what one holds, and how to tell one request from another."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from qiskit.circuit import QuantumCircuit

# Angles that agree to this many decimals are the same on every machine.
_DIGITS = 9


@dataclass(frozen=True, eq=False)
class Batch:
    """One job: circuits with equal shots, and the place of each in the request."""

    owners: list[int]
    circuits: Sequence[QuantumCircuit]
    shots: int | None
    seed: int = 0


def shared_out(shots: int | None, most: int) -> list[int | None]:
    """The shots in as few and as equal pieces as stay within ``most``."""
    if shots is None:
        return [None]
    pieces = math.ceil(shots / most)
    return [(shots + piece) // pieces for piece in range(pieces)]


def seeds_for(seed: int | None, circuits: Sequence[QuantumCircuit]) -> np.random.Generator:
    """The source of a request's seeds. Different requests get different noise from one seed."""
    return np.random.default_rng(None if seed is None else [seed, fingerprint(circuits)])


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
            digest.update((np.round(array, _DIGITS) + 0.0).tobytes())
    return int.from_bytes(digest.digest()[:16], "big")
