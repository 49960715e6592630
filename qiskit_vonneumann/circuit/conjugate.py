"""Kets and bras: a circuit beside its conjugate, and the frame W from them to the Pauli basis."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import groupby

import numpy as np
from qiskit.circuit import QuantumCircuit, SessionEquivalenceLibrary
from qiskit.transpiler import PassManager
from qiskit.transpiler.passes import BasisTranslator, HighLevelSynthesis

from ..problem.circuits import CHANNELS
from ..synthesis.rotations import Wire

# The conjugate of each gate: another gate, and a sign for each of its parameters.
_CONJUGATES: dict[str, tuple[str, tuple[int, ...]]] = {
    **{name: (name, ()) for name in ("id", "x", "z", "h", "cx", "cz", "swap", "ccx")},
    **{name: (name + "dg", ()) for name in ("s", "t", "sx")},
    **{name + "dg": (name, ()) for name in ("s", "t", "sx")},
    **{name: (name, (-1,)) for name in ("rx", "rz", "p", "cp", "rxx", "ryy", "rzz")},
    "ry": ("ry", (1,)),
    "u": ("u", (1, -1, -1)),
}
# Rows I, X, Y, Z; a column's index is ket + 2·bra.
FRAME = np.array([[1, 0, 0, 1], [0, 1, 1, 0], [0, -1j, 1j, 0], [1, 0, 0, -1]]) / np.sqrt(2)


def in_basis(circuit: QuantumCircuit, names: Iterable[str]) -> QuantumCircuit:
    """The circuit in the named operations, or Qiskit's ``TranspilerError``. Nothing is rounded."""
    basis, library = sorted(names), SessionEquivalenceLibrary
    if set(circuit.count_ops()) <= {*basis, "barrier"}:
        return circuit
    # Synthesis takes seconds to load its plugins, and small standard gates do not need it.
    others = (gate for gate in circuit.data if gate.name not in (*basis, "barrier"))
    if not all(gate.is_standard_gate() and len(gate.qubits) in (1, 2) for gate in others):
        # The circuit may act on any state, so no qubit may serve as a clean ancilla.
        options = {"equivalence_library": library, "qubits_initially_zero": False}
        circuit = PassManager(HighLevelSynthesis(basis_gates=basis, **options)).run(circuit)
    translation = PassManager(BasisTranslator(library, basis))
    if "unitary" not in circuit.count_ops():
        return translation.run(circuit)
    # The translator of Qiskit 2.2 panics at a dense gate, so it gets the gates between them.
    result = circuit.copy_empty_like()
    for is_dense, gates in groupby(circuit.data, lambda gate: gate.name == "unitary"):
        part = QuantumCircuit.from_instructions(gates, qubits=circuit.qubits, clbits=circuit.clbits)
        is_done = is_dense or set(part.count_ops()) <= set(basis)
        result.compose(part if is_done else translation.run(part), inplace=True)
    return result


def in_standard_gates(circuit: QuantumCircuit) -> QuantumCircuit:
    """The circuit in gates that Aer runs and that have a known conjugate."""
    return in_basis(circuit, [*_CONJUGATES, "unitary", *CHANNELS])


def append_with_conjugate(
    circuit: QuantumCircuit, source: QuantumCircuit, kets: Sequence[Wire], bras: Sequence[Wire]
) -> None:
    """Append V on the kets and V* on the bras. Their global phases cancel."""
    source = in_standard_gates(source)
    for instruction in source.data:
        spins = [source.find_bit(qubit).index for qubit in instruction.qubits]
        left, right = [kets[spin] for spin in spins], [bras[spin] for spin in spins]
        if instruction.name == "barrier":
            circuit.barrier(left + right)
            continue
        circuit.append(instruction.operation, left)
        if instruction.name == "unitary":
            circuit.append(instruction.operation.conjugate(), right)
        else:
            name, signs = _CONJUGATES[instruction.name]
            values = (sign * value for sign, value in zip(signs, instruction.params, strict=True))
            getattr(circuit, name)(*values, *right)


def to_pauli_basis(circuit: QuantumCircuit, ket: Wire, bra: Wire) -> None:
    """Append W."""
    circuit.cx(bra, ket)
    circuit.h(bra)
    circuit.tdg(ket)
    circuit.cx(bra, ket)
    circuit.t(ket)
    circuit.tdg(bra)


def to_kets_and_bras(circuit: QuantumCircuit, ket: Wire, bra: Wire) -> None:
    """Append W†."""
    circuit.t(bra)
    circuit.tdg(ket)
    circuit.cx(bra, ket)
    circuit.t(ket)
    circuit.h(bra)
    circuit.cx(bra, ket)


@contextmanager
def on_kets_and_bras(
    circuit: QuantumCircuit, spins: Sequence[int], first: int = 0
) -> Iterator[tuple[range, range]]:
    """Put W† before and W after what is appended. The register starts at qubit ``first``."""
    kets, bras = (range(first + side, circuit.num_qubits, 2) for side in (0, 1))
    for spin in spins:
        to_kets_and_bras(circuit, kets[spin], bras[spin])
    yield kets, bras
    for spin in spins:
        to_pauli_basis(circuit, kets[spin], bras[spin])


def qubits_of(spins: Iterable[int]) -> list[int]:
    """The two qubits of each spin, in order."""
    return [2 * spin + side for spin in spins for side in (0, 1)]
