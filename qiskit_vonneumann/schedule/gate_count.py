"""Counting CX gates before any circuit exists: of rotations at any angle, and of dense gates."""

from __future__ import annotations

from collections.abc import Iterable

from ..algebra.pair_runs import pair_runs
from ..algebra.pauli import PauliString


def cx_count(paulis: Iterable[PauliString]) -> int:
    """The CX gates of these rotations, once those on one pair of qubits form a block."""
    strings = list(paulis)
    runs = ((len(strings[run[0]].qubits), {strings[k] for k in run}) for run in pair_runs(strings))
    return sum(2 * (width - 1) + (len(distinct) > 2) for width, distinct in runs)


def dense_cx(qubits: int) -> int:
    """The CX gates of a dense unitary, in Qiskit's form of the Shannon decomposition."""
    return (22 * 4**qubits - 72 * 2**qubits + 80) // 48 if qubits > 1 else 0
