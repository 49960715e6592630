"""Plain circuits: the spins on N qubits, and each channel dilated on ancillas after them.

A flip is one controlled string from an ancilla that is 1 with its chance. Or it is *drawn*: each of
its letters is a turn by a parameter, which is π with that chance and else 0. That takes no
two-qubit gate, but the circuit must be averaged over draws. Damping is a partial swap with an
ancilla in zero, in two CX.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import chain, islice
from typing import NamedTuple, TypeAlias

import numpy as np
from qiskit.circuit import CircuitInstruction, Parameter, QuantumCircuit, QuantumRegister

from ..algebra.matrices import EPSILON, FEW_ROUNDINGS
from ..algebra.pauli import PauliString
from ..problem.checked import Settings
from ..problem.circuits import CHANNELS
from ..schedule.flow import exact_accuracy
from ..schedule.spin_channels import Damping, spin_factors
from ..schedule.stages import Collision, Flip, Map, Schedule, Stage
from ..synthesis.kraus import ancillas_for, append_kraus, kraus_operators, superoperator_of
from ..synthesis.rotations import Angle, append_rotations
from .history import Histories, append_stage, blank_like

# A channel may differ from its form by this many times the accuracy that it was integrated to.
_FORM_MARGIN = 20


@dataclass(frozen=True)
class Ancillas:
    """What the circuits may use.

    With ``resets``, the spins share at most ``spare`` ancillas, and have one each if there are
    enough. Without, every channel takes fresh ones. With ``draws``, flips take none.
    """

    spare: int = 1
    resets: bool = True
    draws: bool = False

    def taken_by(self, factor: _Factor) -> int:
        """The ancillas that one factor takes."""
        if isinstance(factor, _Dense):
            return ancillas_for(factor.operators)
        if isinstance(factor, Flip | _Reset):
            return int(not (self.draws if isinstance(factor, Flip) else self.resets))
        return int(isinstance(factor, Collision | Damping))


class _Dense(NamedTuple):
    """A channel with no simpler form. Spins past those of its operators' columns are in |0⟩."""

    operators: np.ndarray
    spins: tuple[int, ...]


class _Reset(NamedTuple):
    spin: int


# What a stage or the initial circuit is written as: each takes its own ancillas, if any.
_Factor: TypeAlias = Stage | Damping | _Dense | _Reset | CircuitInstruction


class PlainCircuits:
    """The circuits of one start and some schedules. It can tell their width before making them."""

    def __init__(
        self, start: QuantumCircuit, schedules: Sequence[Schedule], settings: Settings
    ) -> None:
        self._start, self._barriers = start, settings.barriers
        self._accuracy = _FORM_MARGIN * exact_accuracy(settings.tolerance)
        self._forms: dict[Hashable, list[_Factor]] = {}
        # Each path begins with the start, which stands as ``None`` among the stages.
        self._paths = [(None, *schedule.stages) for schedule in schedules]
        self._factors = {
            stage: list(self._read(start)) if stage is None else self._factored(stage)
            for stage in dict.fromkeys(chain(*self._paths))
        }

    def width(self, ancillas: Ancillas) -> int:
        """The qubits of every circuit."""
        if ancillas.resets:
            at_once = max(map(ancillas.taken_by, chain(*self._factors.values())), default=0)
            count = max(at_once, min(len(self._owners(ancillas)), ancillas.spare))
        else:
            needs = {key: sum(map(ancillas.taken_by, each)) for key, each in self._factors.items()}
            count = max(sum(map(needs.__getitem__, path)) for path in self._paths)
        return self._start.num_qubits + count

    def built(self, ancillas: Ancillas, clock: Angle = 1) -> Histories:
        """The circuits, with the chances of their drawn flips."""
        spins, width = self._start.num_qubits, self.width(ancillas)
        blank = blank_like(self._start)
        if width > spins:
            blank.add_register(QuantumRegister(width - spins, "ancilla"))
        writer = _Writer(ancillas, range(spins, width), self._owners(ancillas), clock)
        # A flip is drawn afresh each time that its stage comes again.
        drawn = {
            s for s, each in self._factors.items() if ancillas.draws and Flip in map(type, each)
        }

        @cache
        def piece(stage: Stage | None, place: int, used: int) -> tuple[QuantumCircuit, int]:
            """The piece after so many ancillas are used up, and how many are then."""
            circuit, writer.used = blank.copy(), used
            circuit.global_phase = self._start.global_phase if stage is None else 0
            for factor in self._factors[stage]:
                writer.append(circuit, factor)
            if self._barriers:
                circuit.barrier()
            return circuit, writer.used

        def pieces(path: Sequence[Stage | None]) -> Iterator[QuantumCircuit]:
            used = 0
            for place, stage in enumerate(path):
                circuit, used = piece(stage, place if stage in drawn else 0, used)
                yield circuit

        return Histories([tuple(pieces(path)) for path in self._paths], writer.chances)

    def _owners(self, ancillas: Ancillas) -> list[int]:
        """The spins that need an ancilla beside them."""
        return sorted(
            set(map(_first_spin, filter(ancillas.taken_by, chain(*self._factors.values()))))
        )

    def _read(self, start: QuantumCircuit) -> Iterator[_Factor]:
        # The spins that are still in |0⟩, in the order in which the circuit comes to them.
        fresh = dict.fromkeys(start.find_bit(q).index for gate in start.data for q in gate.qubits)
        for instruction in start.data:
            spins = tuple(start.find_bit(qubit).index for qubit in instruction.qubits)
            inputs = 1 + max((k for k, spin in enumerate(spins) if spin not in fresh), default=0)
            for spin in spins:
                fresh.pop(spin, None)
            if instruction.name not in CHANNELS:
                yield instruction
            elif instruction.name == "reset":
                yield _Reset(spins[0])
            elif len(spins) == 1:
                yield from self._factored(
                    Map(superoperator_of(np.array(instruction.params)), spins)
                )
            else:
                operators = np.array(instruction.params, dtype=complex)[:, :, : 2**inputs]
                yield from _on_borrowed_spins(start, _Dense(operators, spins), fresh)

    def _factored(self, stage: Stage) -> list[_Factor]:
        if not isinstance(stage, Map):
            return [stage]
        # Channels that differ only by rounding are factored once.
        key = stage.spins, (stage.matrix / FEW_ROUNDINGS).round().tobytes()
        if key not in self._forms:
            factors = spin_factors(stage, self._accuracy) if len(stage.spins) == 1 else None
            negligible = (
                self._accuracy / _FORM_MARGIN / len(stage.matrix) + len(stage.matrix) * EPSILON
            )
            self._forms[key] = [*(factors or ())] or [
                _Dense(kraus_operators(stage.matrix, negligible), stage.spins)
            ]
        return self._forms[key]


def _on_borrowed_spins(
    start: QuantumCircuit, channel: _Dense, fresh: Iterable[int]
) -> list[_Factor]:
    """A channel of the start. Spins that are still in |0⟩ are its ancillas, if there are enough."""
    count = ancillas_for(channel.operators)
    if len(borrowed := list(islice(fresh, count))) < count:
        return [channel]
    append_kraus(gates := blank_like(start), channel.operators, channel.spins, borrowed)
    return [*gates.data, *map(_Reset, borrowed)]


def _first_spin(factor: _Factor) -> int:
    assert not isinstance(factor, CircuitInstruction)
    return factor.spin if isinstance(factor, Damping | _Reset) else factor.spins[0]


class _Writer:
    """Appends factors, and keeps track of the ancillas and the parameters."""

    def __init__(self, ancillas: Ancillas, pool: range, owners: list[int], clock: Angle) -> None:
        self._ancillas, self._pool, self._clock = ancillas, pool, clock
        self._ranks = {spin: rank for rank, spin in enumerate(owners)}
        self.used = 0
        self.chances: dict[Parameter, float] = {}

    def append(self, circuit: QuantumCircuit, factor: _Factor) -> None:
        taken = self._take(factor)
        if isinstance(factor, CircuitInstruction):
            circuit.append(factor, copy=False)
        elif isinstance(factor, _Dense):
            append_kraus(circuit, factor.operators, factor.spins, taken)
        elif isinstance(factor, Flip):
            self._flip(circuit, factor, taken)
        elif isinstance(factor, Collision):
            append_stage(circuit, factor.rotations, [*factor.spins, *taken])
        elif isinstance(factor, _Reset) and not taken:
            circuit.reset(factor.spin)
        elif isinstance(factor, Damping | _Reset):
            angle = math.asin(math.sqrt(getattr(factor, "chance", 1))) / 2
            swap = [(PauliString.on(letters, (0, 1)), angle) for letters in ("XX", "YY")]
            append_rotations(circuit, swap, [factor.spin, *taken])
        else:
            append_stage(circuit, factor, range(circuit.num_qubits), self._clock)
        if taken and self._ancillas.resets:
            circuit.reset(taken)

    def _take(self, factor: _Factor) -> list[int]:
        if not (count := self._ancillas.taken_by(factor)):
            return []
        if self._ancillas.resets:
            first = self._ranks[_first_spin(factor)] * len(self._pool) // len(self._ranks)
        else:
            first, self.used = self.used, self.used + count
        return [self._pool[(first + k) % len(self._pool)] for k in range(count)]

    def _flip(self, circuit: QuantumCircuit, flip: Flip, taken: list[int]) -> None:
        letters = zip(flip.pauli.letters.lower(), flip.spins, strict=True)
        if not taken:
            parameter = Parameter(f"flip_{len(self.chances)}")
            self.chances[parameter] = flip.chance
            for letter, spin in letters:
                getattr(circuit, f"r{letter}")(parameter, spin)
            return
        circuit.ry(2 * math.asin(math.sqrt(flip.chance)), taken)
        for letter, spin in letters:
            getattr(circuit, f"c{letter}")(taken, spin)
