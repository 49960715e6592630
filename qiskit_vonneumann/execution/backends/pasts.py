"""Our default sampler, and Aer's exact probabilities, with each shared past run only once."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BaseSamplerV2
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2 as AerSampler

from ... import limits
from ...circuit.history import Histories, blank_like
from ...circuit.inspection import active_width, has_reset, measured_qubits, without_measurements
from ...schedule.stages import shared_pasts
from ..batches import Batch, Pub
from ..outcomes import Outcomes
from .primitive import AER_STRIDE
from .samplers import Sampler, Simulator, aer_method

# Rounding the chances makes the counts the same however the circuits were split among workers.
_DIGITS = 13
# The states saved at the branching points of one job hold at most this many amplitudes.
_SAVED_AMPLITUDES = 2**20
# The circuits of one job hold at most about this many gates, so that progress shows.
_JOB_GATES = 100_000
_JOB_CIRCUITS = 256
# A past of fewer gates is quicker to run again than to save and restore.
_SHORT_PAST = 100
# What Aer saved, by label: probabilities, or a state of the simulator's own kind.
SavedData = dict[str, Any]
_RESTORABLE = ("statevector", "density_matrix", "matrix_product_state")


class DefaultAer(Simulator):
    """Aer's sampler without noise."""

    def suited_to(self, circuits: Histories, shots: Sequence[int | None]) -> Sampler:
        """Past one job, counts are drawn in bulk, and each shared past runs once."""
        width, mixed = max(map(active_width, circuits.pieces)), has_reset(circuits.pieces)
        is_small = self.share(width, mixed, circuits.gates, sum(n or 0 for n in shots)) <= 1
        return self if is_small else Probabilities(self)

    def seeded(self, batch: Batch) -> BaseSamplerV2:
        """It samples the circuits as they are."""
        return AerSampler(seed=batch.seed, options={"backend_options": aer_method(batch.circuits)})


class Probabilities(Simulator):
    """Aer's exact probabilities for the same circuits, or counts drawn from them."""

    most_shots = limits.SHOTS

    def __init__(self, source: Simulator) -> None:
        self.options = {k: v for k, v in source.options.items() if k not in ("shots", "memory")}
        self.own_seed = source.own_seed

    def company(self, pub: Pub) -> Hashable:
        """Circuits on the same bits go together, so that they can share their past."""
        return tuple(pub.circuit.qubits), tuple(pub.circuit.clbits)

    def load(self, pub: Pub) -> float:
        """Nothing: it divides its work itself."""
        return 0.0

    def run(self, batch: Batch) -> Iterator[Outcomes]:
        """Save the probabilities in place of measuring. A circuit that is repeated runs once."""
        lasts = {id(pub.circuit): pub.circuit for pub in batch.pubs}
        gates = {key: without_measurements(circuit) for key, circuit in lasts.items()}
        repeats = groupby(batch.pubs, lambda pub: [*map(id, pub.past), id(pub.circuit)])
        distinct = [list(group) for _, group in repeats]
        paths = [(*pub.past, gates[id(pub.circuit)]) for pub, *_ in distinct]
        savings = {key: _saving(circuit) for key, circuit in lasts.items()}
        endings, seed = [savings[id(pub.circuit)] for pub, *_ in distinct], batch.seed
        found = _saved(paths, endings, self._simulator(Histories(paths).pieces))
        for group, data in zip(distinct, found, strict=True):
            for _ in group:
                yield _drawn(data["probabilities"], batch.shots, seed)
                seed += AER_STRIDE

    def _simulator(self, pieces: Sequence[QuantumCircuit]) -> AerSimulator:
        """The caller's method stays, unless resets need a density matrix."""
        ours, theirs = aer_method(pieces), self.options.get("method", "automatic")
        is_free = theirs == "automatic" or ours["method"] == "density_matrix"
        # Aer drops idle qubits, and may then misplace what it saves. Only a layout leaves many.
        truncates = any(piece.layout is not None for piece in pieces)
        method = ours["method"] if is_free else theirs
        return AerSimulator(**{**self.options, "method": method, "enable_truncation": truncates})


def _drawn(probabilities: np.ndarray, shots: int | None, seed: int) -> Outcomes:
    if shots is None:
        return Outcomes.of_probabilities(probabilities)
    chances = probabilities.round(_DIGITS).clip(0)
    counts = np.random.default_rng(seed).multinomial(shots, chances / chances.sum())
    return replace(Outcomes.of_probabilities(counts / shots), shots=shots)


def _saving(circuit: QuantumCircuit) -> QuantumCircuit:
    """A piece that saves the probabilities of what the circuit measures."""
    saving = blank_like(circuit)
    saving.save_probabilities(measured_qubits(circuit))
    return saving


def _saved(
    paths: Sequence[Sequence[QuantumCircuit]],
    endings: Sequence[QuantumCircuit],
    simulator: AerSimulator,
) -> Iterator[SavedData]:
    """What each path saves in its ending. The simulator must be ideal, and its method given.

    The trunk runs first, and saves its state where each path leaves it. The branches then start
    from those states.
    """
    trunk = _Trunk(paths[0][0], simulator)
    waiting: list[QuantumCircuit] = []
    gates = 0.0
    for run in shared_pasts(paths):
        branches = trunk.branches([(paths[index], shared) for index, shared in run])
        for (index, _), branch in zip(run, branches, strict=True):
            branch.compose(endings[index], inplace=True, copy=False)
            waiting.append(branch)
            gates += len(branch) + trunk.amplitudes * _JOB_GATES / _SAVED_AMPLITUDES
            if gates > _JOB_GATES or len(waiting) == _JOB_CIRCUITS:
                yield from ran(simulator, waiting)
                waiting, gates = [], 0
    yield from ran(simulator, waiting)


def ran(simulator: AerSimulator, circuits: list[QuantumCircuit]) -> list[SavedData]:
    """The data of each circuit, from one shot."""
    if not circuits:
        return []
    result = simulator.run(circuits, shots=1).result()
    if not result.success:
        raise RuntimeError(f"The simulation failed: {result.status}")
    return [result.data(index) for index in range(len(circuits))]


class _Trunk:
    def __init__(self, start: QuantumCircuit, simulator: AerSimulator) -> None:
        self._blank, self._simulator = blank_like(start), simulator
        self._kind = simulator.options.method
        amplitudes = (4 if self._kind == "density_matrix" else 2) ** start.num_qubits
        self.amplitudes = min(amplitudes, _SAVED_AMPLITUDES)

    def branches(self, run: list[tuple[Sequence[QuantumCircuit], int]]) -> Iterator[QuantumCircuit]:
        """For each path of one run, a circuit that ends in the same state."""
        path, longest = run[-1]
        is_short = len(run) == 1 or sum(map(len, path[:longest])) <= _SHORT_PAST
        if is_short or self._kind not in _RESTORABLE:
            yield from (self._circuit(None, path) for path, _ in run)
            return
        state, done = None, 0
        size = min(_SAVED_AMPLITUDES // self.amplitudes, _JOB_CIRCUITS)
        for first in range(0, len(run), size):
            circuit, points = self._circuit(state, ()), {done: state}
            for _, shared in run[first : first + size]:
                if shared > done:
                    for piece in path[done:shared]:
                        circuit.compose(piece, inplace=True, copy=False)
                    getattr(circuit, f"save_{self._kind}")(label=str(shared))
                    done = shared
            if done not in points:
                (data,) = ran(self._simulator, [circuit])
                points |= {int(label): saved for label, saved in data.items() if label.isdigit()}
            state = points[done]
            for own, shared in run[first : first + size]:
                yield self._circuit(points[shared], own[shared:])

    def _circuit(self, state: object, pieces: Sequence[QuantumCircuit]) -> QuantumCircuit:
        circuit = self._blank.copy()
        if state is not None:
            getattr(circuit, f"set_{self._kind}")(state)
        for piece in pieces:
            circuit.compose(piece, inplace=True, copy=False)
        return circuit
