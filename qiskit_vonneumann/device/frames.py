"""Synthesising runs of structure gates inside one frame, in the order that shares most CX."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from qiskit.circuit import QuantumCircuit, Qubit
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.dagcircuit import DAGCircuit
from qiskit.transpiler import TransformationPass

from ..algebra.pauli import PauliString, joint_support
from ..circuit.conjugate import to_kets_and_bras, to_pauli_basis
from ..circuit.structure_gate import PauliStructureGate
from ..synthesis.rotations import Angle, Rotation, append_doubled, keeping
from .merge import Spin, numbered, spin_rotation
from .routing import ANY_ANGLE, price
from .track import Track, by_pair, parity_track
from .walks import Pair, matchings

Layer = dict[PauliString, Angle]


class _Frames:
    """Writes a circuit, and keeps each spin on its ket and bra until something else needs it."""

    def __init__(self, circuit: QuantumCircuit) -> None:
        self._circuit = circuit
        self._open: dict[Qubit, Spin] = {}
        self._numbers: dict[Spin, int] = {}
        self._waiting: list[Rotation] = []

    def rotate(self, letters: dict[Spin, str], angle: Angle) -> None:
        for spin in letters:
            if self._open.get(spin[0]) != spin:
                self.close(spin)
                to_kets_and_bras(self._circuit, *spin)
                self._open.update(dict.fromkeys(spin, spin))
        if letters:
            self._waiting.append((numbered(letters, self._numbers), angle))
        else:
            self._circuit.global_phase += keeping(angle)

    def close(self, qubits: tuple[Qubit, ...]) -> None:
        for qubit in qubits:
            if (spin := self._open.get(qubit)) is not None:
                if self._waiting:
                    kets, bras = zip(*self._numbers, strict=True)
                    append_doubled(self._circuit, regrouped(self._waiting), kets, bras)
                    self._waiting, self._numbers = [], {}
                to_pauli_basis(self._circuit, *spin)
                del self._open[spin[0]], self._open[spin[1]]


class ShareFrames(TransformationPass):
    """Synthesise each run of structure gates inside one frame W.

    A run costs twice the CX of its N-qubit circuit, plus four for each spin. Any other operation
    on a spin ends that spin's run. Within a run, layers of commuting couplings are mirrored so that
    their ends merge, and a layer that couples most pairs becomes a parity network.
    """

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        """Return the circuit with its structure gates written in standard gates."""
        if "pauli_structure" not in dag.count_ops(recurse=False):
            return dag
        source = dag_to_circuit(dag, copy_operations=False)
        result = source.copy_empty_like()
        frames = _Frames(result)
        for instruction in source.data:
            if isinstance(instruction.operation, PauliStructureGate):
                frames.rotate(*spin_rotation(instruction.operation, instruction.qubits))
            else:
                frames.close(instruction.qubits)
                result.append(instruction, copy=False)
        frames.close(tuple(result.qubits))
        return circuit_to_dag(result, copy_operations=False)


def regrouped(rotations: Sequence[Rotation]) -> Sequence[Rotation]:
    """The rotations in commuting layers, mirrored or as parity networks, if that is cheaper."""
    layers = _layers(rotations)
    couplings = [by_pair(layer) for layer in layers]
    if all(2 * len(pairs) == len(set().union(*pairs)) for pairs in couplings):
        return rotations  # No two couplings of a layer share a qubit, so their order is no matter.
    coupled = (set(pairs) for pairs in couplings if pairs)
    next(coupled)
    found: list[Rotation] = []
    ending: list[Pair] = []
    for layer, pairs in zip(layers, couplings, strict=True):
        found += [(pauli, angle) for pauli, angle in layer.items() if len(pauli.qubits) != 2]
        if not pairs:
            continue
        # A coupling merges with an equal one of the next layer if it comes last and that one first.
        opening = [pair for pair in ending if pair in pairs]
        ending = next(matchings(sorted(next(coupled, set()) & set(pairs) - set(opening))), [])
        middle = [
            pair for each in matchings(sorted(set(pairs) - {*opening, *ending})) for pair in each
        ]
        order = [pauli for pair in [*opening, *middle, *ending] for pauli in pairs[pair]]
        track = parity_track(order, joint_support(order), swaps=False)
        if track and _cx(network := _rotations(track, layer)) < 2 * len(order) - len(
            opening + ending
        ):
            found, ending = found + network, []
        else:
            found += [(pauli, layer[pauli]) for pauli in order]
    return min(rotations, found, key=_cx)


def _layers(rotations: Sequence[Rotation]) -> list[Layer]:
    """Each rotation in the first layer after all that has another letter on one of its qubits."""
    layers: list[Layer] = []
    latest: dict[tuple[str, int], int] = {}
    for pauli, angle in rotations:
        letters = list(zip(pauli.letters, pauli.qubits, strict=True))
        others = (latest.get((c, q), -1) for letter, q in letters for c in "XYZ" if c != letter)
        depth = 1 + max(others, default=-1)
        while depth < len(layers) and pauli in layers[depth]:
            depth += 1
        for letter in letters:
            latest[letter] = max(depth, latest.get(letter, depth))
        if depth == len(layers):
            layers.append({})
        layers[depth][pauli] = angle
    return layers


def _rotations(track: Track, layer: Layer) -> list[Rotation]:
    return [(pauli, turn if term is None else layer[term]) for pauli, term, turn in track.slots]


def _cx(rotations: Sequence[Rotation]) -> float:
    angles = [angle if isinstance(angle, float) else ANY_ANGLE for _, angle in rotations]
    return price([pauli for pauli, _ in rotations], np.array(angles), None)
