"""Any unitary circuit in a few standard gates, and its complex conjugate."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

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


def in_basis(circuit: QuantumCircuit, names: Iterable[str]) -> QuantumCircuit:
    """The circuit in the named operations, or Qiskit's ``TranspilerError``. Nothing is rounded."""
    basis, library = sorted(names), SessionEquivalenceLibrary
    if set(circuit.count_ops()) <= {*basis, "barrier"}:
        return circuit
    # The circuit may act on any state, so no qubit may serve as a clean ancilla.
    synthesis = HighLevelSynthesis(
        equivalence_library=library, basis_gates=basis, qubits_initially_zero=False
    )
    return PassManager([synthesis, BasisTranslator(library, basis)]).run(circuit)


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
