"""Circuits that evolve an operator, on the spins that it reaches."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from qiskit.circuit import QuantumCircuit, QuantumRegister
from qiskit.circuit.library import UnitaryGate

from ..algebra.gates import DenseGate, folded, gates_of
from ..schedule.stages import Rotations, Stage
from ..simulation.transfer import unitary_transfer
from ..synthesis.amplitudes import append_sparse_amplitudes
from ..synthesis.rotations import Rotation
from .conjugate import in_standard_gates, on_kets_and_bras, qubits_of
from .history import append_doubled_stage, rotations_of
from .kickback import append_measurement, append_reference, blank_circuit


def operator_circuit(
    num_spins: int,
    operator: Mapping[int, float],
    stages: Sequence[Stage],
    reference: Mapping[int, float] | None,
    measured: Sequence[int],
    fused: bool,
) -> QuantumCircuit:
    """Load an operator's amplitudes, rotate them, and measure. A reference adds kickback.

    ``fused`` circuits are for simulators: each block of two spins is one real 16 × 16 matrix. The
    ancilla goes at the end of the chain, where it splits no block and adds only 1 to each bond.
    """
    width = 2 * num_spins
    ancilla = None if reference is None else width
    circuit = (
        QuantumCircuit(QuantumRegister(width, "rho")) if ancilla is None else blank_circuit(width)
    )
    ending = circuit.copy_empty_like()
    if ancilla is not None and reference is not None:
        circuit.h(ancilla)
        append_reference(ending, reference, ancilla)
    append_sparse_amplitudes(circuit, operator, ancilla)
    circuit = in_standard_gates(circuit)
    if fused and all(isinstance(stage, Rotations) for stage in stages):
        for gate in bond_gates([rotation for stage in stages for rotation in rotations_of(stage)]):
            (matrix,) = unitary_transfer(gate.matrix[None])
            circuit.append(
                UnitaryGate(matrix, check_input=False), qubits_of(gate.qubits), copy=False
            )
    else:
        spins = sorted({spin for stage in stages for spin in stage.spins})
        with on_kets_and_bras(circuit, spins) as (kets, bras):
            for stage in stages:
                append_doubled_stage(circuit, stage, kets, bras)
    circuit.compose(in_standard_gates(ending), inplace=True)
    append_measurement(circuit, qubits_of(measured), ancilla)
    return circuit


def bond_gates(rotations: Sequence[Rotation]) -> list[DenseGate]:
    """The rotations multiplied into few unitaries. Those about the identity are left out."""
    narrow = []
    for pauli, angle in rotations:
        folds, short, sign = folded(pauli, 2)
        narrow += [(fold, np.pi / 4) for fold in folds]
        narrow += [(short, sign * angle)] * bool(short.qubits)
        narrow += [(fold, -np.pi / 4) for fold in reversed(folds)]
    paulis, angles = tuple(pauli for pauli, _ in narrow), np.array([[angle for _, angle in narrow]])
    return [gate for gate in gates_of(paulis, angles, 0, 2)[0] if isinstance(gate, DenseGate)]
