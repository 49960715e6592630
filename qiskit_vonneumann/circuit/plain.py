"""Ordinary N-qubit circuits of a closed evolution."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
from qiskit.circuit import ParameterVector, QuantumCircuit

from ..algebra.pauli import set_bits
from ..problem.states import State
from ..schedule.stages import Schedule, Stage
from .history import append_stage, histories
from .preparation import diagonalized


def plain_circuits(
    start: QuantumCircuit,
    schedules: Sequence[Schedule],
    phases: np.ndarray,
    barriers: bool,
    clock: Any = 1,
) -> list[QuantumCircuit]:
    """``start``, then each schedule with its global phase. The ``clock`` scales every angle."""

    def append(circuit: QuantumCircuit, stage: Stage) -> None:
        append_stage(circuit, stage, range(circuit.num_qubits), clock)

    circuits = histories(start, schedules, append, barriers)
    for circuit, phase in zip(circuits, phases, strict=True):
        circuit.global_phase += float(phase) * clock if phase else 0
    return circuits


def mixture(state: State) -> tuple[QuantumCircuit, np.ndarray, np.ndarray]:
    """A circuit, the parameter values that make it prepare each eigenstate, and their weights."""
    groups, vectors = diagonalized(state)
    if state.is_pure:
        start = vectors.copy_empty_like()
        for spins, values in groups:
            for bit in set_bits(int(values.argmax())):
                start.x(spins[bit])
        return start.compose(vectors), np.zeros((1, 0)), np.ones(1)
    circuit, flips = vectors.copy_empty_like(), ParameterVector("flip", vectors.num_qubits)
    for flip, spin in zip(flips, (spin for spins, _ in groups for spin in spins), strict=True):
        circuit.rx(flip, spin)
    weights = reduce(np.kron, (values for _, values in reversed(groups)))
    present = np.flatnonzero(weights > 1e-15)
    bits = present[:, None] >> np.arange(len(flips)) & 1
    return circuit.compose(vectors), np.pi * bits, weights[present]
