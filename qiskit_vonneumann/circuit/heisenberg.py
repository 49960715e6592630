"""Circuits that evolve an operator, on the spins that it reaches."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import cache

import numpy as np
from qiskit.circuit import QuantumCircuit, QuantumRegister
from qiskit.circuit.library import UnitaryGate

from ..algebra.basis import OperatorBasis
from ..algebra.pauli import PauliString, joint_support
from ..synthesis.amplitudes import append_sparse_amplitudes
from ..synthesis.rotations import Rotation, append_doubled
from .conjugate import in_standard_gates
from .frame import on_kets_and_bras, qubits_of
from .kickback import blank_circuit
from .readout import append_measurement, append_reference


def operator_circuit(
    num_spins: int,
    operator: Mapping[int, float],
    rotations: Sequence[Rotation],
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
    if fused:
        for spins, unitary in _blocks(rotations):
            rows = _basis_rows(len(spins))
            matrix = (rows.conj() @ np.kron(unitary, unitary.conj()) @ rows.T).real
            circuit.append(UnitaryGate(matrix, check_input=False), qubits_of(spins), copy=False)
    else:
        spins = joint_support(pauli for pauli, _ in rotations)
        with on_kets_and_bras(circuit, spins) as (kets, bras):
            append_doubled(circuit, rotations, kets, bras)
    circuit.compose(in_standard_gates(ending), inplace=True)
    append_measurement(circuit, qubits_of(measured), ancilla)
    return circuit


@cache
def _basis_rows(num_spins: int) -> np.ndarray:
    basis = OperatorBasis.pauli(num_spins)
    return basis.devectorize(np.eye(basis.size)).reshape(basis.size, -1)


@cache
def _matrix(letters: str) -> np.ndarray:
    return PauliString.on(letters, range(len(letters))).matrix(len(letters))


def _narrow(pauli: PauliString, angle: float) -> Iterator[Rotation]:
    """One rotation as rotations of weight two or less: quarter turns fold the string up."""
    if len(pauli.qubits) <= 2:
        yield pauli, angle
        return
    kept, dropped = pauli.letters[-2], pauli.letters[-1]
    fold = PauliString.on(("Z" if kept == "X" else "X") + dropped, pauli.qubits[-2:])
    sign, folded = fold.commutator(pauli)
    yield fold, np.pi / 4
    yield from _narrow(folded, sign * angle)
    yield fold, -np.pi / 4


def _blocks(rotations: Sequence[Rotation]) -> list[tuple[tuple[int, ...], np.ndarray]]:
    """The rotations multiplied into as few unitaries on one or two spins as their order allows."""
    blocks: list[tuple[tuple[int, ...], np.ndarray] | None] = []
    latest: dict[int, int] = {}
    for pauli, angle in (small for rotation in rotations for small in _narrow(*rotation)):
        owners = {latest.get(spin) for spin in pauli.qubits}
        index = owners.pop() if len(owners) == 1 else None
        if index is None:
            start: np.ndarray = np.eye(1)
            for spin in pauli.qubits:  # A block on one spin joins the pair that follows it.
                earlier = blocks[latest[spin]] if spin in latest else None
                if earlier is not None and len(earlier[0]) == 1:
                    start, blocks[latest[spin]] = np.kron(earlier[1], start), None
                else:
                    start = np.kron(np.eye(2), start)
            index = len(blocks)
            blocks.append((pauli.qubits, start))
            latest.update(dict.fromkeys(pauli.qubits, index))
        spins, unitary = blocks[index] or ((), np.eye(1))
        letters = dict(zip(pauli.qubits, pauli.letters, strict=True))
        turned = _matrix("".join(letters.get(spin, "I") for spin in spins)) @ unitary
        blocks[index] = spins, np.cos(angle) * unitary - 1j * np.sin(angle) * turned
    return [block for block in blocks if block is not None]
