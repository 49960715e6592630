"""Fitting circuits to a backend, or to the gates on which a noise model acts."""

from __future__ import annotations

from qiskit import transpile
from qiskit.circuit import QuantumCircuit
from qiskit.providers import BackendV2
from qiskit.transpiler.passes import Optimize1qGatesDecomposition
from qiskit_aer.noise import NoiseModel

from .. import limits
from ..circuit.inspection import active_width
from ..synthesis.unitaries import without_dense_gates
from ..transpiler.layout import transpile_for

_ROTATING = {"u", "u2", "u3", "sx", "rx", "ry", "r", "h"}
_ONE_QUBIT = {*_ROTATING, "u1", "p", "rz", "x"}
_TWO_QUBIT = {"cx", "cz", "ecr", "rzz", "rxx"}


def real_noise(model: NoiseModel | None) -> NoiseModel | None:
    """The model, unless it does nothing."""
    return None if model is None or model.is_ideal() else model


def for_backend(backend: BackendV2, circuits: list[QuantumCircuit]) -> list[QuantumCircuit]:
    """The circuits routed and optimised for a device."""
    if backend.coupling_map:
        limits.require(
            max(map(active_width, circuits)),
            backend.num_qubits,
            "With two a spin and the ancilla, the circuit takes {} of the device's qubits",
            "Use a larger device.",
        )
    return transpile_for(backend, list(map(without_dense_gates, circuits)))


def in_backends_gates(backend: BackendV2, circuits: list[QuantumCircuit]) -> list[QuantumCircuit]:
    """The circuits on the same qubits, with only what the backend lacks rewritten."""
    return transpile(circuits, backend, optimization_level=0, num_processes=1)


def in_noisy_gates(
    noise: NoiseModel | None, circuits: list[QuantumCircuit]
) -> list[QuantumCircuit]:
    """The circuits on the same qubits, in the gates on which the noise acts."""
    noisy = set(noise.noise_instructions if noise else ())
    basis = {"rz", "reset"} | (noisy & _ONE_QUBIT) | (noisy & _TWO_QUBIT or {"cx"})
    if not noisy & _ROTATING:
        basis |= {"sx", "x"}
    euler = basis & _ROTATING == {"ry"}  # Qiskit's translator cannot reach RY and RZ alone.
    # Level 1 merges single-qubit gates as a device would, and rounds no two-qubit block.
    circuits = transpile(
        list(map(without_dense_gates, circuits)),
        basis_gates=sorted(basis | {"u"} if euler else basis),
        optimization_level=1,
        seed_transpiler=0,
        num_processes=1,
    )
    return list(map(Optimize1qGatesDecomposition(["rz", "ry"]), circuits)) if euler else circuits
