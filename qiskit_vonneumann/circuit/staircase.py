"""A matrix product as a staircase of gates or channels (Schön et al., quant-ph/0501096).

The bond that enters a spin sits on that spin and the next few. Each step leaves the spin in its
final state, and moves the bond one place on. A purifying partner is the index of a Kraus operator.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from qiskit.circuit import QuantumCircuit

from ..algebra.matrices import completed
from ..problem.circuits import kraus_instruction
from ..simulation.lines import Tensors, joined


def staircase(tensors: Tensors, line: Sequence[int]) -> QuantumCircuit:
    """The circuit of tensors that are isometries from their left bonds, with spins along a line."""
    circuit = QuantumCircuit(len(line))
    for first, width, block in _steps(tensors):
        inputs, spins, partners, bond = block.shape
        isometry = np.zeros((partners, 2**width // spins, spins, inputs), dtype=complex)
        isometry[:, :bond] = block.transpose(2, 3, 1, 0)
        columns = completed(isometry.reshape(-1, inputs))[:, : 2**width]
        operators, qubits = columns.reshape(partners, 2**width, -1), line[first : first + width]
        if partners == 1:
            circuit.unitary(operators[0], qubits)
        else:
            circuit.append(kraus_instruction(operators), qubits)
    return circuit


def _steps(tensors: Tensors) -> Iterator[tuple[int, int, np.ndarray]]:
    """The first place, the width and the tensor of each step.

    Where too few spins are left to hold the bond, one step takes all of them.
    """
    held = 0
    for first, tensor in enumerate(tensors):
        held = max(held - 1, (tensor.shape[-1] - 1).bit_length())
        if first + held >= len(tensors):
            yield first, len(tensors) - first, joined(tensors[first:])
            return
        yield first, held + 1, joined([tensor])
