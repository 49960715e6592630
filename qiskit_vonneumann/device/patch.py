"""One connected set of a device's qubits, for all the circuits of a request."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

from qiskit.circuit import Instruction, QuantumCircuit
from qiskit.transpiler import PassManager, Target

from .native import exact_passes


def manager_for(target: Target) -> PassManager:
    """Routes and optimises with no rounding, the same on every call."""
    return exact_passes(target)


def best_patch(target: Target, circuit: QuantumCircuit) -> list[int]:
    """As many connected qubits as the circuit has, from those that the transpiler uses most."""
    if circuit.num_qubits == target.num_qubits:
        return list(range(target.num_qubits))
    placed, coupling = manager_for(target).run(circuit), target.build_coupling_map()
    uses = Counter(placed.find_bit(qubit).index for gate in placed.data for qubit in gate.qubits)
    patch = [uses.most_common(1)[0][0]]
    while len(patch) < circuit.num_qubits:
        rim = {n for q in patch for n in coupling.graph.neighbors_undirected(q)} - set(patch)
        if not rim:
            raise ValueError(
                f"The circuit needs {circuit.num_qubits} connected qubits, but this part of the "
                f"device has {len(patch)}. Use another device."
            )
        patch.append(max(sorted(rim), key=uses.__getitem__))
    return sorted(patch)


def patch_target(target: Target, qubits: Sequence[int]) -> Target:
    """The device cut down to these qubits.

    It has no error rates, so the same qubits give the same circuits after a new calibration.
    """
    places = {qubit: place for place, qubit in enumerate(qubits)}
    patch = Target(num_qubits=len(qubits))
    for name in sorted(target.operation_names):
        operation, everywhere = target.operation_from_name(name), target[name]
        if not isinstance(operation, Instruction):
            continue
        if None in everywhere:
            patch.add_instruction(operation, name=name)
        elif inside := sorted(qargs for qargs in everywhere if places.keys() >= set(qargs)):
            moved = {tuple(map(places.__getitem__, qargs)): None for qargs in inside}
            patch.add_instruction(operation, moved, name=name)
    return patch
