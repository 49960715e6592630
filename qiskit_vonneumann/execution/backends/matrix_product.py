"""Aer's matrix-product method, under our own guards on memory and on truncation."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BitArray
from qiskit_aer import AerSimulator

from ... import limits
from ...algebra.matrices import dagger
from ...circuit.inspection import measured_qubits
from ..batches import Batch
from ..outcomes import Outcomes
from .pasts import ran
from .simulator import Simulator

_SHOTS_AT_ONCE = 2**15
# Truncation may cause this share of the shot noise, or with no shots cut this weight.
_NOISE_SHARE = 0.1
_EXACT_CUT = 1e-12
# Aer's decompositions are no more precise than this weight.
_SMALLEST_CUT = 1e-20
# Between two looks, a bond may pass the limit by this factor.
_HEADROOM = 4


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


def _simulator_for(circuit: QuantumCircuit, weight: float) -> AerSimulator:
    """A simulator that cuts at most this weight from the circuit's state, in all."""
    spans = ([circuit.find_bit(qubit).index for qubit in gate.qubits] for gate in circuit.data)
    # A gate takes a decomposition for each bond that it crosses, and as many again to swap back.
    cuts = 1 + sum(2 * (max(span) - min(span)) for span in spans)
    return AerSimulator(
        method="matrix_product_state",
        matrix_product_state_truncation_threshold=max(weight / cuts, _SMALLEST_CUT),
        enable_truncation=False,  # With idle qubits dropped, it may misplace what it saves.
        max_memory_mb=-1,  # Aer's own estimate is far too high for these circuits.
    )


def _final_tensors(circuit: QuantumCircuit, weight: float) -> list[np.ndarray]:
    """The matrix product that the circuit's gates leave, with at most this weight cut in all.

    Aer's cap on the bond dimension would truncate silently, so the circuit runs a few layers at a
    time, and is refused if a bond passes the limit.
    """
    gates = [gate for gate in circuit.data if gate.name not in ("measure", "barrier")]
    spans = [[circuit.find_bit(qubit).index for qubit in gate.qubits] for gate in gates]
    simulator = _simulator_for(circuit, weight)
    waiting = _in_layers(spans, circuit.num_qubits)[::-1]
    state, bond = None, 1
    while waiting or state is None:
        part = circuit.copy_empty_like()
        if state is not None:
            part.set_matrix_product_state(state)
        # A bond about doubles with each gate across it, at most; stop before memory runs out.
        doublings = math.log2(_HEADROOM * limits.BOND_DIMENSION / bond)
        crossings = np.zeros(circuit.num_qubits)
        while waiting:
            crossed = slice(min(spans[waiting[-1]]), max(spans[waiting[-1]]))
            crossings[crossed] += 1
            if crossings[crossed].max(initial=0) > doublings:
                break
            part.append(gates[waiting.pop()], copy=False)
        part.save_matrix_product_state("state")
        state = ran(simulator, [part])[0]["state"]
        bond = max(map(len, state[1]), default=1)
        limits.require(
            bond,
            limits.BOND_DIMENSION,
            "To keep truncation small, the simulator's bond dimension reached {}",
            "The circuit is too entangled to simulate: use shorter times, or a device.",
        )
    weights = [*map(np.ravel, state[1]), 1.0]
    return [np.array(pair) * weight for pair, weight in zip(state[0], weights, strict=True)]


def _in_layers(spans: list[list[int]], width: int) -> list[int]:
    """The gates' indices, ordered so that the bonds grow evenly."""
    depths, layers = [0] * width, []
    for span in spans:
        layers.append(max(depths[qubit] for qubit in span) + (len(span) > 1))
        for qubit in span:
            depths[qubit] = layers[-1]
    return sorted(range(len(spans)), key=layers.__getitem__)


def _simulate(circuit: QuantumCircuit, qubits: list[int], shots: int | None, seed: int) -> Outcomes:
    """Run the circuit's gates on Aer, and measure the given qubits of the state that they leave."""
    # The root of the weight that is cut estimates the error of the amplitudes.
    weight = _EXACT_CUT if shots is None else _NOISE_SHARE**2 / shots
    tensors = _final_tensors(circuit, weight)
    if shots is None:
        outcomes = Outcomes.of_probabilities(_marginals(tensors, qubits))
    else:
        rng, rights = np.random.default_rng(seed), _environments(tensors)
        sizes = np.diff([*range(0, shots, _SHOTS_AT_ONCE), shots]).tolist()
        outcomes = Outcomes.pooled([_measured(tensors, rights, qubits, n, rng) for n in sizes])
    return replace(outcomes, truncation=weight)


def _environments(tensors: list[np.ndarray]) -> list[np.ndarray]:
    """For each qubit, the Gram matrix of all that lies to its right."""
    rights = [np.ones((1, 1))]
    for tensor in tensors[:0:-1]:
        rights.append((tensor @ rights[-1] @ dagger(tensor)).sum(axis=0))
    return rights[::-1]


def _measured(
    tensors: list[np.ndarray],
    rights: list[np.ndarray],
    qubits: list[int],
    shots: int,
    rng: np.random.Generator,
) -> Outcomes:
    """Measure qubit after qubit. Shots that agree so far travel together.

    Aer measures a matrix product shot by shot, which takes hundreds of times as long as the gates.
    """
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
