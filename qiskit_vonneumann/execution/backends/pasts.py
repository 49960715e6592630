"""Running the circuits of many output times on Aer, each shared past only once."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

from qiskit.circuit import QuantumCircuit
from qiskit_aer import AerSimulator

from ...circuit.history import Histories, blank_like
from ...schedule.stages import shared_pasts

# The states saved at the branching points of one job hold at most this many amplitudes.
_SAVED_AMPLITUDES = 2**20
# The circuits of one job hold at most about this many gates, so that progress shows.
_JOB_GATES = 100_000
_JOB_CIRCUITS = 256
# A past of fewer gates is quicker to run again than to save and restore.
_SHORT_PAST = 100
# A state of more qubits fills a job by itself.
_WIDEST = 20
# What Aer saved, by label: probabilities, or a state of the simulator's own kind.
SavedData = dict[str, Any]
_RESTORABLE = ("statevector", "density_matrix", "matrix_product_state")


def saved_data(
    histories: Histories, endings: Sequence[QuantumCircuit], simulator: AerSimulator
) -> Iterator[SavedData]:
    """What each circuit saves in its ending. The circuits themselves measure nothing.

    The trunk runs first, and saves its state where each circuit leaves it. The branches then start
    from those states. The simulator must be ideal, and its method given. A circuit that repeats
    the one before it runs only once.
    """
    repeats = groupby(
        zip(histories.paths, endings, strict=True), lambda p: [*map(id, p[0]), id(p[1])]
    )
    distinct = [list(group) for _, group in repeats]
    paths, own_endings = zip(*(group[0] for group in distinct), strict=True)
    for group, data in zip(distinct, _saved(paths, own_endings, simulator), strict=True):
        yield from [data] * len(group)


def _saved(
    paths: Sequence[Sequence[QuantumCircuit]],
    endings: Sequence[QuantumCircuit],
    simulator: AerSimulator,
) -> Iterator[SavedData]:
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
        width = min(start.num_qubits, _WIDEST)
        self.amplitudes = (4 if self._kind == "density_matrix" else 2) ** width

    def branches(self, run: list[tuple[Sequence[QuantumCircuit], int]]) -> Iterator[QuantumCircuit]:
        """For each path of one run, a circuit that ends in the same state."""
        path, longest = run[-1]
        is_short = len(run) == 1 or sum(map(len, path[:longest])) <= _SHORT_PAST
        if is_short or self._kind not in _RESTORABLE:
            yield from (self._circuit(None, path) for path, _ in run)
            return
        state, done = None, 0
        size = max(min(_SAVED_AMPLITUDES // self.amplitudes, _JOB_CIRCUITS), 1)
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
