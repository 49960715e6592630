"""What a sampler asks of its circuits: certain gates, a layout, or no resets."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Sequence
from functools import cached_property

from qiskit import transpile
from qiskit.circuit import Instruction, QuantumCircuit
from qiskit.circuit.library import UnitaryGate, get_standard_gate_name_mapping
from qiskit.providers import BackendV2
from qiskit.quantum_info import Operator
from qiskit.transpiler import CouplingMap, Target
from qiskit.transpiler.passes import Optimize1qGatesDecomposition
from qiskit_aer.noise import NoiseModel

from ... import limits, progress
from ...circuit.history import Histories, blank_like
from ...circuit.inspection import has_reset
from ...circuit.noise import with_fresh_qubits, without_measurements
from ...device.native import on_target
from ...device.patch import best_patch, patch_target
from ...synthesis.unitaries import without_dense_gates
from ..mitigation.tripling import Gates

_ROTATING = {"u", "u2", "u3", "sx", "rx", "ry", "r", "h"}
_ONE_QUBIT = {*_ROTATING, "u1", "p", "rz", "x"}
_TWO_QUBIT = {"cx", "cz", "ecr", "rzz", "rxx"}
# A piece is merged if it has at most so many qubits, and at least so many gates and uses.
_MERGED_QUBITS = 5
_MANY_USES = 8

Circuits = Sequence[QuantumCircuit]


class Translation:
    """Leaves circuits as they are. A subclass overrides the steps that its samplers need."""

    # The names of the gates on which a noise model acts.
    noisy_gates: frozenset[str] = frozenset()

    @property
    def gates(self) -> Gates:
        """The gates that it is known to have, by name."""
        return {}

    def admitted(self, circuits: Circuits) -> Circuits:
        """The circuits in a form that any transpiler could fit, or a refusal."""
        return circuits

    def qubits_for(self, circuits: Circuits) -> list[int]:
        """The physical qubits for all of the circuits, or none if there is no layout."""
        return []

    def fitted(self, circuits: Circuits, qubits: Sequence[int]) -> Circuits:
        """The circuits ready to run on those qubits."""
        return self.native(circuits)

    def native(self, circuits: Circuits) -> Circuits:
        """The circuits in the sampler's own gates, each on the qubits that it has."""
        return circuits

    def finished(self, circuits: Circuits) -> Circuits:
        """Circuits that a transpiler or a target has placed, with whatever they still need."""
        return circuits


class Merging(Translation):
    """For our own simulator, where passing a gate to Aer costs more than applying a small one."""

    def native(self, circuits: Circuits) -> Circuits:
        """Each narrow piece that many circuits share becomes one gate."""
        histories = Histories.of(circuits)
        uses = Counter(id(piece) for path in histories.paths for piece in path)
        pieces = {
            id(piece): _merged(piece) if uses[id(piece)] >= _MANY_USES else piece
            for piece in histories.pieces
        }
        merged = Histories([tuple(pieces[id(p)] for p in path) for path in histories.paths])
        merged.metadata = histories.metadata
        return merged


def _merged(piece: QuantumCircuit) -> QuantumCircuit:
    if piece.num_qubits > _MERGED_QUBITS or len(piece) < _MANY_USES or has_reset([piece]):
        return piece
    gates, merged = without_measurements(piece), blank_like(piece)
    merged.append(UnitaryGate(Operator(gates), check_input=False), merged.qubits, copy=False)
    for measurement in piece.data[len(gates) :]:
        merged.append(measurement, copy=False)
    return merged


class NoResets(Translation):
    """For Qiskit's ``StatevectorSampler``."""

    def admitted(self, circuits: Circuits) -> Circuits:
        """Refuse what it would get wrong."""
        if has_reset(circuits):
            raise ValueError(
                "StatevectorSampler draws one outcome of each reset for all shots, which would "
                "give wrong results for these circuits. Use Aer's sampler."
            )
        return circuits


class BackendGates(Translation):
    """For an ideal simulator that lacks some gates."""

    def __init__(self, backend: BackendV2) -> None:
        self.backend = backend

    @property
    def gates(self) -> Gates:
        """Those of the backend's target."""
        target = self.backend.target
        found = {name: target.operation_from_name(name) for name in target.operation_names}
        return {name: gate for name, gate in found.items() if isinstance(gate, Instruction)}

    def native(self, circuits: Circuits) -> Circuits:
        """Only what the backend lacks is rewritten."""
        return transpile(list(circuits), self.backend, optimization_level=0, num_processes=1)


class Device(BackendGates):
    """For a device, or a simulation of one."""

    def admitted(self, circuits: Circuits) -> Circuits:
        """Where there is no reset, fresh qubits serve."""
        lacks_reset = "reset" not in self.backend.operation_names and has_reset(circuits)
        if lacks_reset:
            circuits = list(map(with_fresh_qubits, circuits))
        fresh = ", and a fresh qubit for each reset, which this device lacks" * lacks_reset
        limits.require(
            max(circuit.num_qubits for circuit in circuits),
            self.backend.num_qubits,
            f"With its ancillas{fresh}, the circuit takes {{}} of the device's qubits",
            "Use a larger device.",
        )
        return circuits

    def qubits_for(self, circuits: Circuits) -> list[int]:
        """Those that suit the largest circuit."""
        if not self.backend.target.build_coupling_map():
            return list(range(_largest(circuits).num_qubits))
        return best_patch(self.backend.target, _largest(circuits))

    def fitted(self, circuits: Circuits, qubits: Sequence[int]) -> Circuits:
        """Routed within the qubits, and then put through the provider's own translation."""
        return self.native(_routed(self.backend.target, circuits, qubits))

    def finished(self, circuits: Circuits) -> Circuits:
        """A provider's last passes: AQT's wrap angles, and IQM's add moves to a resonator.

        A circuit with gates beyond the target's has been through them already.
        """
        names = {*self.backend.operation_names, "barrier"}
        is_due = hasattr(self.backend, "get_scheduling_stage_plugin") and all(
            circuit.count_ops().keys() <= names for circuit in circuits
        )
        return self.native(circuits) if is_due else circuits


class NoisyGates(Translation):
    """For a noise model, or for a sampler that tells us nothing."""

    def __init__(self, noise: NoiseModel | None) -> None:
        self._noise = noise
        self.noisy_gates = noisy = frozenset(noise.noise_instructions if noise else ())
        self._basis = {"rz", "reset"} | (noisy & _ONE_QUBIT) | (noisy & _TWO_QUBIT or {"cx"})
        if not noisy & _ROTATING:
            self._basis |= {"sx", "x"}

    @property
    def gates(self) -> Gates:
        """Those on which the noise acts."""
        standard = get_standard_gate_name_mapping()
        return {name: standard[name] for name in self._basis}

    def finished(self, circuits: Circuits) -> Circuits:
        """A noise model still needs the gates on which it acts."""
        return self.native(circuits)

    @cached_property
    def _target(self) -> Target | None:
        """The device that the model implies, if its two-qubit noise is for particular pairs."""
        errors = self._noise.to_dict()["errors"] if self._noise and self._noise.noise_qubits else []
        paired = [error for error in errors if _TWO_QUBIT.intersection(error["operations"])]
        if not paired or any("gate_qubits" not in error for error in paired):
            return None
        pairs = sorted({tuple(pair) for error in paired for pair in error["gate_qubits"]})
        gates = sorted(self._basis | {"u", "measure"})
        return Target.from_configuration(gates, coupling_map=CouplingMap(pairs))

    def qubits_for(self, circuits: Circuits) -> list[int]:
        """Qubits whose pairs the model knows. A gate on another pair would escape its noise."""
        if self._target is None:
            return []
        largest = _largest(circuits)
        if largest.num_qubits > self._target.num_qubits:
            warnings.warn(
                f"The noise model couples {self._target.num_qubits} qubits, but the circuit has "
                f"{largest.num_qubits}, so some of its gates run without noise.",
                stacklevel=2,
            )
            return []
        return best_patch(self._target, largest)

    def fitted(self, circuits: Circuits, qubits: Sequence[int]) -> Circuits:
        """Routed along the model's pairs, if it has any."""
        if self._target is not None and qubits:
            circuits = _routed(self._target, circuits, qubits)
        return self.native(circuits)

    def native(self, circuits: Circuits) -> Circuits:
        """The gates on which the noise acts."""
        euler = self._basis & _ROTATING == {"ry"}  # Qiskit cannot translate to RY and RZ alone.
        # Level 1 merges single-qubit gates as a device would, and rounds no two-qubit block.
        circuits = transpile(
            list(map(without_dense_gates, circuits)),
            basis_gates=sorted(self._basis | {"u"} if euler else self._basis),
            optimization_level=1,
            seed_transpiler=0,
            num_processes=1,
        )
        if euler:
            return list(map(Optimize1qGatesDecomposition(["rz", "ry"]), circuits))
        return circuits


def _largest(circuits: Circuits) -> QuantumCircuit:
    return without_dense_gates(max(circuits, key=lambda c: (c.num_qubits, len(c))))


def _routed(target: Target, circuits: Circuits, qubits: Sequence[int]) -> list[QuantumCircuit]:
    patch, placed = patch_target(target, qubits), []
    progress.begin("Transpiling", len(circuits), "circuits")
    for circuit in circuits:
        routed = on_target(circuit, patch)
        placed.append(QuantumCircuit(max(qubits) + 1, metadata=circuit.metadata))
        placed[-1].add_register(*routed.cregs)
        placed[-1].compose(routed, qubits[: routed.num_qubits], inplace=True, copy=False)
        progress.advance()
    return placed
