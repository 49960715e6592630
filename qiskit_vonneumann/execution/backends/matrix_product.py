"""Sampling wide circuits from our own tensor network, on a line."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BitArray

from ... import limits
from ...algebra.gates import DenseGate
from ...algebra.matrices import dagger
from ...circuit.inspection import measured_qubits
from ...schedule.stages import Block
from ...simulation.compiler import Compiler, Frame, circuit_stages
from ...simulation.network import Network, Truncation
from ...simulation.work import Work
from ..batches import Batch
from ..outcomes import Outcomes
from .samplers import Simulator

_SHOTS_AT_ONCE = 2**15
# Truncation may cause this share of the shot noise, or with no shots cut this weight.
_NOISE_SHARE = 0.1
_EXACT_CUT = 1e-12
# About this many Schmidt values lie just under a cutoff.
_VALUES_A_CUT = 8


class MatrixProduct(Simulator):
    """Ideal outcomes of circuits that are too wide for a state vector, but not too entangled."""

    def require_room(self, width: int, mixed: bool, gates: int = 0) -> None:
        """Only running shows how large the bonds get."""

    def shares_jobs(self, circuit: QuantumCircuit, shots: int) -> bool:
        """Never: each circuit is slow enough for a job of its own."""
        return False

    def run(self, batch: Batch) -> list[Outcomes]:
        """Simulate the job's one circuit."""
        (circuit,) = batch.circuits
        return [_simulate(circuit, measured_qubits(circuit), batch.shots, batch.seed)]


def _final_state(circuit: QuantumCircuit, weight: float) -> Network:
    """The ket that the circuit's gates leave, with about this weight cut in all, or less."""
    blocks = list(circuit_stages(circuit.remove_final_measurements(inplace=False)))
    # A gate cuts each bond that it crosses, and does so again to swap back.
    cuts = 1 + sum(2 * (max(block.spins) - min(block.spins)) for block in blocks)
    truncation = Truncation(limits.BOND_DIMENSION + 1, weight / cuts / _VALUES_A_CUT)
    compiler = Compiler(Frame(range(circuit.num_qubits)), mixed=False, fused=False)
    state = Network(compiler, Work(math.inf), truncation)
    for block in blocks:
        assert isinstance(block, Block)
        state.apply(DenseGate(block.spins, np.real_if_close(block.matrix)))
        limits.require(
            max(max(state.tensors[qubit].shape) for qubit in block.spins),
            limits.BOND_DIMENSION,
            "To keep truncation small, the simulator's bond dimension reached {}",
            "The circuit is too entangled to simulate: use shorter times, or a device.",
        )
    return state


def _simulate(circuit: QuantumCircuit, qubits: list[int], shots: int | None, seed: int) -> Outcomes:
    """Apply the circuit's gates, and measure the given qubits of the state that they leave."""
    # The root of the weight that is cut estimates the error of the amplitudes.
    weight = _EXACT_CUT if shots is None else _NOISE_SHARE**2 / shots
    state = _final_state(circuit, weight)
    tensors = [tensor.swapaxes(0, 1) for tensor in state.matrix_product()]
    if shots is None:
        outcomes = Outcomes.of_probabilities(_marginals(tensors, qubits))
    else:
        rng, rights = np.random.default_rng(seed), _environments(tensors)
        sizes = np.diff([*range(0, shots, _SHOTS_AT_ONCE), shots]).tolist()
        outcomes = Outcomes.pooled([_measured(tensors, rights, qubits, n, rng) for n in sizes])
    return replace(outcomes, truncation=max(weight, state.dropped.sum()))


def _environments(tensors: list[np.ndarray]) -> list[np.ndarray]:
    """For each qubit, the Gram matrix of all that lies to its right."""
    rights = [np.ones((1, 1))]
    for tensor in tensors[:0:-1]:
        gram = (tensor @ rights[-1] @ dagger(tensor)).sum(axis=0)
        rights.append(gram / gram.trace().real)
    return rights[::-1]


def _measured(
    tensors: list[np.ndarray],
    rights: list[np.ndarray],
    qubits: list[int],
    shots: int,
    rng: np.random.Generator,
) -> Outcomes:
    """Measure qubit after qubit. Shots that agree so far travel together."""
    vectors, counts = np.ones((1, 1)), np.array([shots])
    history = []
    for tensor, right in zip(tensors, rights, strict=True):
        branches = vectors @ tensor
        chances = (branches @ right * branches.conj()).sum(axis=2).real.clip(0)
        ones = rng.binomial(counts, chances[1] / chances.sum(axis=0))
        split = np.array([counts - ones, ones])
        bits, parents = np.nonzero(split)
        vectors = branches[bits, parents] / np.sqrt(chances[bits, parents])[:, None]
        counts = split[bits, parents]
        history.append((bits.astype(bool), parents.astype(np.int32)))
    rows, columns = np.arange(len(counts)), []
    for bits, parents in reversed(history):
        columns.append(bits[rows])
        rows = parents[rows]
    table = np.transpose(columns[::-1])[:, qubits]
    return Outcomes.of_bits(BitArray.from_bool_array(np.repeat(table, counts, axis=0), "little"))


def _marginals(tensors: list[np.ndarray], qubits: list[int]) -> np.ndarray:
    """The exact distribution of some qubits."""
    lefts = np.ones((1, 1, 1))
    for qubit, tensor in enumerate(tensors):
        limits.require(
            2 * len(lefts) * tensor.shape[-1] ** 2,
            limits.STORED_NUMBERS,
            "Exact probabilities of this matrix product take {} numbers",
            "Give a number of shots.",
        )
        branches = dagger(tensor)[:, None] @ lefts @ tensor[:, None]
        lefts = np.concatenate(branches) if qubit in qubits else branches.sum(axis=0)
    axes = [sorted(qubits, reverse=True).index(qubit) for qubit in reversed(qubits)]
    return lefts.real.reshape([2] * len(qubits)).transpose(axes).ravel() / lefts.real.sum()
