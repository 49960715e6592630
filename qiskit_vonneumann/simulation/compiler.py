"""Stages as gates on a few spins each, for a ket or for Pauli coefficients."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import islice
from typing import NamedTuple, TypeVar

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.quantum_info import Operator

from .. import limits
from ..algebra.closure import compressed
from ..algebra.gates import FUSED_QUBITS, DenseGate, FlippingGate, applied, folded, gates_of
from ..algebra.matrices import (
    EPSILON,
    channel_transfer,
    dagger,
    density_matrices,
    pauli_coefficients,
    unitary_transfer,
)
from ..algebra.pauli import PauliString, Term, localized
from ..schedule.stages import Block, Collision, Flip, Leg, Map, Noise, Rotations, Stage, stages_in
from ..synthesis.kraus import kraus_operators, superoperator_of
from .work import Work

# Stages that agree to this many digits are one. Even steps then share their gates.
_DIGITS = 14
# Stages are compiled together in batches of about this many numbers, and ten batches are kept.
_BATCH_NUMBERS = 2**19
# Up to this width, a long string acts on a dense ket as one gate, which is as large as the ket.
_UNFOLDED_QUBITS = 14
_ROTATION_WORK = 2500


@dataclass(frozen=True, eq=False)
class Conjugation:
    """ρ → Σ KρK† on Pauli coefficients, where the transfer matrix would be too large."""

    qubits: tuple[int, ...]
    operators: np.ndarray

    def on(self, columns: np.ndarray) -> np.ndarray:
        """The image of each column of coefficients, or of each in a stack."""
        first = np.moveaxis(columns, -2, 0)
        matrices = density_matrices(first.reshape(len(first), -1))
        images = pauli_coefficients(np.sum([k @ matrices @ dagger(k) for k in self.operators], 0))
        return np.moveaxis(images.reshape(first.shape), 0, -2)


Gate = DenseGate | FlippingGate | Conjugation


def adjoint(gate: Gate) -> DenseGate | Conjugation:
    """The gate that takes an observable back through this one."""
    if isinstance(gate, Conjugation):
        return Conjugation(gate.qubits, dagger(gate.operators))
    assert isinstance(gate, DenseGate)
    return gate.inverse()


class _Recipe(NamedTuple):
    """Strings to rotate about, by ``angles[columns]·signs + offsets``."""

    paulis: tuple[PauliString, ...]
    columns: np.ndarray
    signs: np.ndarray
    offsets: np.ndarray


class Frame:
    """Some spins of a system, renumbered from 0. What acts on any other spin is left out."""

    def __init__(self, spins: Sequence[int]) -> None:
        self.width, self.places = len(spins), {spin: place for place, spin in enumerate(spins)}

    def images(self, paulis: Sequence[PauliString]) -> dict[PauliString, tuple[PauliString, float]]:
        """The string and the sign that each of the distinct strings has here, if it is inside."""
        inside = (pauli for pauli in paulis if all(map(self.places.__contains__, pauli.qubits)))
        return {pauli: (pauli.moved(self.places), 1.0) for pauli in inside}


class CliffordFrame(Frame):
    """The fewest qubits that hold some strings and their products, after a Clifford circuit."""

    def __init__(self, paulis: Sequence[PauliString]) -> None:
        super().__init__(range(compressed(paulis)[2]))
        self._paulis = paulis

    def images(self, paulis: Sequence[PauliString]) -> dict[PauliString, tuple[PauliString, float]]:
        """The string and the sign that each of the products has here."""
        strings, signs, _ = compressed([*self._paulis, *paulis])
        found = list(zip(strings, signs.tolist(), strict=True))
        return dict(zip(paulis, found[len(self._paulis) :], strict=True))


class Compiler:
    """Turns stages into gates in a frame.

    For a ``mixed`` state they are Pauli transfer matrices. For a dense ket, rotations are
    ``fused`` into gates on up to four spins, and otherwise on two.
    """

    def __init__(self, frame: Frame, mixed: bool, fused: bool) -> None:
        self.frame, self.mixed, self._fused = frame, mixed, fused and not mixed
        self._recipe = cache(self._new_recipe)
        self._known: dict[Hashable, list[Gate]] = {}
        self._kept = 0

    def compiled(self, stages: Iterable[Stage], work: Work) -> Iterator[list[Gate]]:
        """The gates of each stage. Equal stages get the very same list."""
        batch, numbers = [], 0
        for stage in stages:
            batch.append(stage)
            numbers += self._numbers(stage)
            if numbers > _BATCH_NUMBERS:
                yield from self._batch(batch, work)
                batch, numbers = [], 0
        yield from self._batch(batch, work)

    def _numbers(self, stage: Stage) -> int:
        """Roughly the size of a stage's gates."""
        if isinstance(stage, Collision):
            return 4 ** len(stage.spins)
        return stage.size * 2 ** min(self.frame.width - 4, 6) if self.frame.width > 4 else 16

    def _batch(self, stages: list[Stage], work: Work) -> list[list[Gate]]:
        if self._kept > 10 * _BATCH_NUMBERS:
            self._known, self._kept = {}, 0
        keys = [_content(stage) for stage in stages]
        alike: dict[tuple[PauliString, ...], dict[Hashable, np.ndarray]] = {}
        for key, stage in dict(zip(keys, stages, strict=True)).items():
            if key in self._known:
                continue
            self._kept += self._numbers(stage)
            if isinstance(stage, Rotations):
                alike.setdefault(stage.paulis, {})[key] = stage.angles
            else:
                self._known[key] = self._other(stage)
        for paulis, rows in alike.items():
            recipe = self._recipe(paulis)
            work.spend(_ROTATION_WORK * len(recipe.paulis) * (len(rows) + 4))
            angles = np.array(list(rows.values()))[:, recipe.columns]
            gates = self._rotations(recipe.paulis, angles * recipe.signs + recipe.offsets)
            self._known.update(zip(rows, gates, strict=True))
        return [self._known[key] for key in keys]

    def _new_recipe(self, paulis: tuple[PauliString, ...]) -> _Recipe:
        images = self.frame.images([pauli for pauli in dict.fromkeys(paulis) if pauli.qubits])
        widest = FUSED_QUBITS if self._fused else 2
        if self._fused and self.frame.width <= _UNFOLDED_QUBITS:
            widest = self.frame.width
        strings, numbers = [], []
        for column, pauli in enumerate(paulis):
            if pauli in images:
                image, sign = images[pauli]
                folds, short, turned = folded(image, widest)
                quarters = [np.pi / 4] * len(folds)
                strings += [*folds, short, *reversed(folds)]
                numbers += [(column, 0.0, quarter) for quarter in quarters]
                numbers += [(column, sign * turned, 0.0)]
                numbers += [(column, 0.0, -quarter) for quarter in quarters]
        columns, signs, offsets = np.reshape(numbers, (-1, 3)).T
        return _Recipe(tuple(strings), columns.astype(int), signs, offsets)

    def _rotations(self, paulis: tuple[PauliString, ...], angles: np.ndarray) -> list[list[Gate]]:
        most = FUSED_QUBITS if self._fused else 2
        convert = unitary_transfer if self.mixed else None
        return [list(row) for row in gates_of(paulis, angles, self.frame.width, most, convert)]

    def _other(self, stage: Block | Noise) -> list[Gate]:
        places = self.frame.places
        if isinstance(stage, Flip):
            return self._flip(stage.moved(places))
        if not places.keys() >= set(stage.spins):
            return []
        spins = stage.moved(places).spins
        if isinstance(stage, Map):
            return [DenseGate(spins, channel_transfer(stage.matrix))]
        if isinstance(stage, Collision):
            return [Conjugation(spins, kraus_of(stage))]
        if not self.mixed:
            return [DenseGate(spins, stage.matrix)]
        if len(spins) > 2:
            return [Conjugation(spins, stage.matrix[None])]
        return [DenseGate(spins, unitary_transfer(stage.matrix[None])[0])]

    def _flip(self, flip: Flip) -> list[Gate]:
        """Quarter turns fold the string onto one spin, where it shrinks the two other axes."""
        if not flip.spins:
            return []
        folds, short, _ = folded(flip.pauli, 1)
        kept = [1 if axis in ("I", short.letters) else 1 - 2 * flip.chance for axis in "IXYZ"]
        shrink = DenseGate(short.qubits, np.diag(kept))
        if not folds:
            return [shrink]
        (there,) = self._rotations(tuple(folds), np.full((1, len(folds)), np.pi / 4))
        (back,) = self._rotations(tuple(folds[::-1]), np.full((1, len(folds)), -np.pi / 4))
        return [*there, shrink, *back]


def kraus_of(noise: Noise) -> np.ndarray:
    """The Kraus operators on its own spins. A collision's find the ancilla in |0⟩, and in |1⟩."""
    width = len(noise.spins)
    if isinstance(noise, Map):
        return kraus_operators(noise.matrix, len(noise.matrix) * EPSILON)
    limits.require(
        2**width,
        limits.DENSE_DIMENSION,
        f"To simulate a jump on {width} spins takes a matrix of dimension {{}}",
        "Pass the estimator of a device, or of Aer.",
    )
    if isinstance(noise, Flip):
        flip = localized([noise.pauli], noise.spins)[0].matrix(width)
        return np.array([(1 - noise.chance) ** 0.5 * np.eye(2**width), noise.chance**0.5 * flip])
    (gates,) = gates_of(noise.rotations.paulis, noise.rotations.angles[None], width + 1)
    return applied(gates, np.eye(2 << width, 1 << width, dtype=complex)).reshape(2, 2**width, -1)


def _content(stage: Stage) -> Hashable:
    if isinstance(stage, Flip):
        return stage.pauli, round(stage.chance, _DIGITS)
    if isinstance(stage, Rotations):
        return stage.paulis, stage.angles.round(_DIGITS).tobytes()
    if isinstance(stage, Collision):
        return stage.spins, _content(stage.rotations)
    return stage.spins, stage.matrix.round(_DIGITS).tobytes()


_RESET = np.array([[[1, 0], [0, 0]], [[0, 1], [0, 0]]])


def circuit_stages(circuit: QuantumCircuit, spins: Sequence[int] | None = None) -> Iterator[Stage]:
    """The gates, resets and Kraus channels of a checked circuit, with qubit j on ``spins[j]``."""
    spins = range(circuit.num_qubits) if spins is None else spins
    for instruction in circuit.data:
        operation, name = instruction.operation, instruction.name
        on = tuple(spins[circuit.find_bit(qubit).index] for qubit in instruction.qubits)
        is_small = instruction.is_standard_gate() and len(on) <= 2
        if name == "barrier" or not on:
            continue
        if name in ("reset", "kraus"):
            operators = _RESET if name == "reset" else np.array(operation.params, dtype=complex)
            yield Map(superoperator_of(operators), on)
        elif is_small or name == "unitary":
            yield Block(operation.to_matrix(), on)
        elif getattr(operation, "definition", None) is not None:
            yield from circuit_stages(operation.definition, on)
        elif hasattr(operation, "to_circuit"):
            yield from circuit_stages(operation.to_circuit(), on)
        else:
            yield Block(Operator(operation).data, on)


_Self = TypeVar("_Self", bound="Simulated")


class Simulated:
    """A state that stages can be applied to: a dense one, or a tensor network."""

    compiler: Compiler
    work: Work

    def after_gates(self: _Self, stages: Iterable[list[Gate]]) -> _Self:
        """The state after the gates of one stage after another."""
        raise NotImplementedError

    def means(self, terms: Sequence[Term]) -> np.ndarray:
        """The mean of each of the system's terms."""
        raise NotImplementedError

    def after(self: _Self, stages: Iterable[Stage]) -> _Self:
        """The state after some stages."""
        return self.after_gates(self.compiler.compiled(stages, self.work))

    def follow(self: _Self, legs: Sequence[Leg]) -> Iterator[_Self]:
        """The state at the end of each leg."""
        gates, trunk = self.compiler.compiled(stages_in(legs), self.work), self
        for leg in legs:
            trunk = (self if leg.restarts else trunk).after_gates(islice(gates, len(leg.trunk)))
            yield trunk.after_gates(islice(gates, len(leg.branch)))
