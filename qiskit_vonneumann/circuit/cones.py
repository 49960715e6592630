"""Circuits for our own simulator: only the spins that some strings feel, in few, dense gates.

They are the plain circuits, with each bond's rotations merged, and each dilation replaced by the
channel that it makes. So they need no ancilla.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from functools import cache, cached_property

from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import UnitaryGate

from ..algebra.pauli import PauliString
from ..planning.light_cone import Cone, in_line
from ..problem.circuits import feeding, has_channels, kraus_instruction
from ..problem.states import flip_channel
from ..schedule.stages import Block, Flip, Map, Rotations, Schedule, Stage
from ..synthesis.kraus import kraus_operators
from ..synthesis.rotations import append_rotations
from .bonds import bond_gates, folded
from .history import Histories, append_stage, rotations_of

_DIGITS = 14
# Kraus operators below this weight are rounding.
_NEGLIGIBLE = 1e-14


def cone_of(
    strings: Iterable[PauliString], schedules: Sequence[Schedule], width: int
) -> frozenset[int]:
    """The spins whose initial state the strings can feel, at any of the times."""
    strings, reached = list(strings), set[int]()
    for schedule in reversed(schedules):
        cone = Cone(strings)
        cone.felt(schedule.stages)
        reached.update(cone.qubits)
        if len(reached) == width:
            break
    return frozenset(reached)


class ConeCircuits:
    """The circuits on a cone's spins, and on those that the start entangles them with."""

    def __init__(
        self, start: QuantumCircuit, schedules: Sequence[Schedule], cone: Iterable[int]
    ) -> None:
        self._cone = set(cone)
        fed, spins = feeding(start, self._cone)
        stages = {id(stage): stage for schedule in schedules for stage in schedule.stages}
        same = {spin: spin for spin in self._cone}
        kinds = {stage.paulis: stage for stage in stages.values() if isinstance(stage, Rotations)}
        spins = list(in_line(spins, (stage.moved(same) for stage in kinds.values())))
        self.places = {spin: place for place, spin in enumerate(spins)}
        self._start = QuantumCircuit(len(spins)).compose(
            fed, [self.places[spin] for spin in sorted(spins)]
        )
        self._schedules, self._pieces = schedules, dict[Hashable, QuantumCircuit]()
        self._inside = {spin: self.places[spin] for spin in self._cone}
        self.is_mixed = has_channels(fed) or any(
            isinstance(stage, Map | Flip) and not self._cone.isdisjoint(stage.spins)
            for stage in stages.values()
        )

    @cached_property
    def histories(self) -> Histories:
        """The circuit of each time."""
        piece = cache(self._piece)
        return Histories([(self._start, *map(piece, s.stages)) for s in self._schedules])

    def _piece(self, stage: Stage) -> QuantumCircuit:
        """Stages with equal numbers share their piece. What reaches out of the cone is not felt."""
        is_cut = isinstance(stage, Block | Map) and not self._cone.issuperset(stage.spins)
        key = None if is_cut else _content(stage)
        if key not in self._pieces:
            self._pieces[key] = QuantumCircuit(self._start.qubits)
            if not is_cut:
                _append(self._pieces[key], stage.moved(self._inside))
        return self._pieces[key]


def _content(stage: Stage) -> Hashable:
    if isinstance(stage, Flip):
        return stage.pauli, round(stage.chance, _DIGITS)
    if isinstance(stage, Rotations):
        return stage.paulis, stage.angles.round(_DIGITS).tobytes()
    return stage.spins, stage.matrix.round(_DIGITS).tobytes()


def _append(circuit: QuantumCircuit, stage: Stage) -> None:
    if isinstance(stage, Rotations):
        for gate in bond_gates([rotation for rotation in rotations_of(stage) if rotation[1]]):
            circuit.append(UnitaryGate(gate.matrix, check_input=False), gate.qubits, copy=False)
    elif isinstance(stage, Map):
        circuit.append(kraus_instruction(kraus_operators(stage.matrix, _NEGLIGIBLE)), stage.spins)
    elif isinstance(stage, Block):
        append_stage(circuit, stage, range(circuit.num_qubits))
    elif stage.spins:
        # Turns of two qubits fold a long string onto its first spin, and unfold it again.
        rotations = list(folded(stage.pauli, 1.0, 1))
        *folds, (pauli, _) = rotations[: len(rotations) // 2 + 1]
        append_rotations(circuit, folds, circuit.qubits)
        circuit.append(flip_channel(pauli.letters, stage.chance), pauli.qubits)
        append_rotations(
            circuit, [(fold, -angle) for fold, angle in reversed(folds)], circuit.qubits
        )
