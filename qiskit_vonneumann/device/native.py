"""A circuit in a target's own gates, on its best qubits, with nothing rounded away."""

from __future__ import annotations

from qiskit.circuit import QuantumCircuit, SessionEquivalenceLibrary
from qiskit.transpiler import PassManager, Target, TranspilerError
from qiskit.transpiler.passes import BasisTranslator, GateDirection, Optimize1qGatesDecomposition

from .layout import RouteBlocks


def exact_passes(target: Target) -> PassManager:
    """Our routing, and then only those of Qiskit's passes that round nothing."""
    translation = BasisTranslator(SessionEquivalenceLibrary, None, target)
    directed = [translation, GateDirection(None, target), translation]
    turns = Optimize1qGatesDecomposition(target=target)
    return PassManager([RouteBlocks(target, required=True), *directed, turns])


def on_target(circuit: QuantumCircuit, target: Target) -> QuantumCircuit:
    """The circuit routed for the target and in its gates, with a ``layout``.

    The operator is kept to rounding, phase included, and equal inputs give equal circuits.
    Parameters, resets, barriers and measurements stay. Final measurements stay final.

    Raises:
        ValueError: If the target is too small, or lacks an operation that the circuit needs.
    """
    for name in ("reset", "measure"):
        if name in circuit.count_ops() and name not in target:
            raise ValueError(
                f"The circuit needs {name}, but the target's operations are "
                f"{sorted(target.operation_names)}. Use a target that has it."
            )
    try:
        result = exact_passes(target).run(circuit)
    except TranspilerError as error:
        raise ValueError(
            "The target must have gates for any rotation of one qubit, and one such as cz, ecr, "
            f"cx, rzz or rxx, but its operations are {sorted(target.operation_names)}. Use another "
            "target, or pass the provider's own transpiler."
        ) from error
    result.metadata = dict(circuit.metadata)
    return result
