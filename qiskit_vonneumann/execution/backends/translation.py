"""What a sampler asks of its circuits: certain gates, a layout, or no resets."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property

from qiskit import transpile
from qiskit.circuit import Instruction, QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.providers import BackendV2
from qiskit.transpiler import Target
from qiskit.transpiler.passes import Optimize1qGatesDecomposition
from qiskit_aer.noise import NoiseModel

from ... import progress
from ...circuit.history import Histories
from ...circuit.inspection import (
    has_reset,
    measured_qubits,
    with_fresh_qubits,
)
from ...device.hardware import FIXED, FRACTIONAL, Hardware, require_width
from ...device.layout import best_patch, on_target
from ...device.lowering import in_native_gates
from ...device.vocabulary import PHASES
from ...synthesis.numerical_gates import without_dense_gates
from ..signal import Errors, errors_in

_ROTATING = {"u", "u2", "u3", "sx", "rx", "ry", "r", "h"}
_ONE_QUBIT = {*_ROTATING, "u1", "p", "rz", "x"}
_STANDARD = get_standard_gate_name_mapping()
_TWO_QUBIT = {*FIXED, *FRACTIONAL, "rzx", "iswap", "cp", "cy"}

Circuits = Sequence[QuantumCircuit]
Gates = Mapping[str, Instruction]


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

    def target_for(self, width: int) -> Target | None:
        """The device for which circuits of this width are routed, if any."""
        return None

    def qubits_for(self, circuits: Circuits) -> list[int]:
        """The physical qubits that suit the largest circuit, or none if there is no layout."""
        if (target := self.target_for(_width(circuits))) is None:
            return []
        return best_patch(max(circuits, key=lambda c: (c.num_qubits, len(c))), target)

    def fitted(self, circuits: Circuits, qubits: Sequence[int]) -> Circuits:
        """The circuits ready to run on those qubits."""
        if not qubits or (target := self.target_for(len(qubits))) is None:
            return self.native(circuits)
        placed = []
        progress.begin("Transpiling", len(circuits), "circuits")
        for circuit in circuits:
            placed.append(on_target(circuit, target, lenient=True, within=set(qubits)))
            progress.advance()
        return self.finished(placed)

    def native(self, circuits: Circuits) -> Circuits:
        """The circuits in the sampler's own gates, each on the qubits that it has."""
        return circuits

    def finished(self, circuits: Circuits) -> Circuits:
        """Circuits that a transpiler or a target has placed, with whatever they still need."""
        return circuits

    def conforming(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """A placed circuit to which ``gates`` were added by name, brought within the rules."""
        return circuit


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


class DeviceGates(BackendGates):
    """For a device, or a simulation of one."""

    @cached_property
    def _hardware(self) -> Hardware:
        return Hardware(self.backend.target, with_broken=True)

    @property
    def gates(self) -> Gates:
        """The target's, less those that turn about Z only within bounds."""
        gates, is_bounded = super().gates, self.backend.target.gate_has_angle_bounds
        return {name: gates[name] for name in gates if not (name in PHASES and is_bounded(name))}

    def conforming(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """Names are enough where all qubits have the same gates, and those take any angle."""
        turns = self._hardware.turns.values()
        is_even = len({each.basis for each in turns}) == 1 and not any(t.pulse for t in turns)
        return circuit if is_even or self._has_last_passes else self.native([circuit])[0]

    def admitted(self, circuits: Circuits) -> Circuits:
        """Where there is no reset, fresh qubits serve."""
        target, width = self.backend.target, _width(circuits)
        hardware = Hardware.holding(target, width, lenient=True)
        if lacks_reset := has_reset(circuits) and not hardware.able_to("reset"):
            circuits = list(map(with_fresh_qubits, circuits))
        fresh = ", and a fresh qubit for each reset, which this device lacks" * lacks_reset
        what = f"With its ancillas{fresh}, the circuit takes {{}} of the device's qubits"
        require_width(target, _width(circuits), what, lenient=True)
        return circuits

    def target_for(self, width: int) -> Target:
        """The backend's."""
        return self.backend.target

    @property
    def _has_last_passes(self) -> bool:
        """AQT's wrap angles, and IQM's add moves to a resonator."""
        return hasattr(self.backend, "get_scheduling_stage_plugin")

    def native(self, circuits: Circuits) -> Circuits:
        """Within the target's angles, which Qiskit's own translation ignores."""
        if self._has_last_passes:
            return super().native(circuits)
        return [in_native_gates(circuit, self._hardware) for circuit in circuits]

    def finished(self, circuits: Circuits) -> Circuits:
        """A circuit with gates beyond the target's has been through the last passes already."""
        target = self.backend.target
        if self._has_last_passes:
            is_due = all(c.count_ops().keys() <= {*target, "barrier"} for c in circuits)
            return self.native(circuits) if is_due else circuits
        read = {qubit for circuit in circuits for qubit in measured_qubits(circuit)}
        if unread := [q for q in sorted(read) if not target.instruction_supported("measure", (q,))]:
            raise ValueError(
                f"The device cannot measure its qubits {unread}, which hold spins that are read. "
                "Write the problem on working_graph(backend), or use another device."
            )
        return circuits


class NoisyGates(Translation):
    """For a noise model, or for a sampler that tells us nothing.

    Noise for all qubits is met by writing its gates. Noise for particular pairs implies a device.
    """

    def __init__(self, noise: NoiseModel | None) -> None:
        self._noise = noise
        self.noisy_gates = frozenset(noise.noise_instructions if noise else ())
        self._turns = {"rz"} | (self.noisy_gates & _ONE_QUBIT)
        if not self.noisy_gates & _ROTATING:
            self._turns |= {"sx", "x"}

    @cached_property
    def _couplings(self) -> Errors:
        """The pairs on which each two-qubit gate is noisy, as a ``Target`` takes them.

        Gates that are noisy on every pair are enough, so the others are then left out.
        """
        names = sorted(self.noisy_gates & _TWO_QUBIT)
        if self._noise is None or not names or not self._noise.noise_qubits:
            return {name: {None: None} for name in names or ["cx"]}
        found = {name: sites for name, sites in errors_in(self._noise).items() if name in names}
        return {name: {None: None} for name in found if None in found[name]} or found

    @cached_property
    def _target(self) -> Target | None:
        """The device that the model implies, if its two-qubit noise is for particular pairs."""
        if not (pairs := [pair for each in self._couplings.values() for pair in each if pair]):
            return None
        target = Target(num_qubits=max(map(max, pairs)) + 1)
        for name in sorted({*self.gates, "measure"}):
            target.add_instruction(_STANDARD[name], self._couplings.get(name))
        return target

    @property
    def gates(self) -> Gates:
        """Those on which the noise acts."""
        return {name: _STANDARD[name] for name in (*self._turns, *self._couplings, "reset")}

    def finished(self, circuits: Circuits) -> Circuits:
        """A noise model still needs the gates on which it acts."""
        return self.native(circuits)

    def target_for(self, width: int) -> Target | None:
        """The implied device, if any, unless it is too small. Gates then escape their noise."""
        if self._target is None:
            return None
        room = Hardware(self._target, with_broken=True).room()
        if width <= room:
            return self._target
        warnings.warn(
            f"The noise model couples {room} qubits, but the circuit has {width}, so "
            "some of its gates run without noise.",
            stacklevel=2,
        )
        return None

    def placed(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """One circuit for an estimator. It has a ``layout`` if it had to be routed."""
        if (target := self.target_for(circuit.num_qubits)) is None:
            return self.native([circuit])[0]
        return on_target(circuit, target, lenient=True)

    def native(self, circuits: Circuits) -> Circuits:
        """The gates on which the noise acts."""
        # Qiskit cannot translate to RY and RZ alone.
        euler = {"u"} if self._turns & _ROTATING == {"ry"} else set()
        # Level 1 merges single-qubit gates as a device would, and rounds no two-qubit block.
        circuits = transpile(
            list(map(without_dense_gates, circuits)),
            basis_gates=sorted({*self.gates, *euler}),
            optimization_level=1,
            seed_transpiler=0,
            num_processes=1,
        )
        if euler:
            return list(map(Optimize1qGatesDecomposition(["rz", "ry"]), circuits))
        return circuits


def _width(circuits: Circuits) -> int:
    return max(piece.num_qubits for piece in Histories.of(circuits).pieces)
