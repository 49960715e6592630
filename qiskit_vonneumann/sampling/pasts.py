"""Running the circuits of many output times on Aer, each shared past only once."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from qiskit.circuit import QuantumCircuit
from qiskit_aer import AerSimulator

from ..circuit.history import Histories, blank_like
from ..schedule.stages import shared_pasts

# The states saved at the branching points of one job hold at most this many amplitudes.
_SAVED_AMPLITUDES = 2**24
# The circuits of one job hold at most about this many gates, so that progress shows.
_JOB_GATES = 100_000
_JOB_CIRCUITS = 256
# A past of fewer gates is quicker to run again than to save and restore.
_SHORT_PAST = 100

Ending = Callable[[QuantumCircuit], QuantumCircuit]


def saved_data(
    histories: Histories, ending: Ending, simulator: AerSimulator, mixed: bool
) -> Iterator[dict[str, Any]]:
    """What each circuit saves, once ``ending`` has made it save something.

    The trunk runs first, and saves its state where each circuit leaves it. The branches then start
    from those states. The simulator must be ideal, and hold a density matrix if ``mixed``.
    """
    trunk = _Trunk(histories.paths[0][0], simulator, mixed)
    waiting: list[QuantumCircuit] = []
    gates = 0.0
    for run in shared_pasts(histories.paths):
        for branch in trunk.branches([(histories.paths[index], shared) for index, shared in run]):
            waiting.append(ending(branch))
            gates += len(branch) + trunk.amplitudes * _JOB_GATES / _SAVED_AMPLITUDES
            if gates > _JOB_GATES or len(waiting) == _JOB_CIRCUITS:
                yield from ran(simulator, waiting)
                waiting, gates = [], 0
    yield from ran(simulator, waiting)


def ran(
    simulator: AerSimulator, circuits: list[QuantumCircuit], **options: Any
) -> list[dict[str, Any]]:
    """The data of each circuit, from one shot unless the options ask for more."""
    if not circuits:
        return []
    result = simulator.run(circuits, **{"shots": 1} | options).result()
    if not result.success:
        raise RuntimeError(f"The simulation failed: {result.status}")
    return [result.data(index) for index in range(len(circuits))]


class _Trunk:
    def __init__(self, start: QuantumCircuit, simulator: AerSimulator, mixed: bool) -> None:
        self._blank, self._simulator = blank_like(start), simulator
        self._kind = "density_matrix" if mixed else "statevector"
        self.amplitudes = (4 if mixed else 2) ** start.num_qubits

    def branches(self, run: list[tuple[Sequence[QuantumCircuit], int]]) -> Iterator[QuantumCircuit]:
        """For each path of one run, a circuit that ends in the same state."""
        path, longest = run[-1]
        if len(run) == 1 or sum(map(len, path[:longest])) <= _SHORT_PAST:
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
                points |= {int(label): saved for label, saved in data.items()}
            state = points[done]
            for own, shared in run[first : first + size]:
                yield self._circuit(points[shared], own[shared:])

    def _circuit(self, state: Any, pieces: Sequence[QuantumCircuit]) -> QuantumCircuit:
        circuit = self._blank.copy()
        if state is not None:
            getattr(circuit, f"set_{self._kind}")(state)
        for piece in pieces:
            circuit.compose(piece, inplace=True, copy=False)
        return circuit
