"""The exact propagator of a few qubits: as rotations along a line, or as one dense gate."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, lru_cache, partial
from itertools import cycle, islice

import numpy as np

from ...algebra.cartan import PAIR_AXES, euler_angles, euler_axes, pair_angles
from ...algebra.matrices import EPSILON, ROUNDING, nearest_unitary
from ...algebra.pauli import PauliString, joint_support, localized
from ...problem.hamiltonian import Hamiltonian
from ...schedule.flow import Flow, exact_accuracy, within
from ...schedule.gate_count import dense_cx
from ...schedule.goal import Goal, Route
from ...schedule.stages import Block, Rotations, Schedule
from ...synthesis.numerical_gates import WIDEST
from .factor import Product, guesses

# For each width, the fewest CX gates, and as many as all but the rarest unitaries take.
_USUAL_CX = {1: (0, 0), 2: (3, 3), 3: (14, 24), 4: (66, 72)}
# Random restarts of a fit. Adding a brick is quicker than many, so only the last count gets those.
_ATTEMPTS = 2
_LAST_ATTEMPTS = 20
# The numbers of two-CX bricks to try. Counting parameters asks for 7 and 31; unitaries close to
# the identity need more.
_BRICKS = {3: (7, 8, 10, 12, 16), 4: (33, 36, 44)}


@cache
def _brickwork(width: int, bricks: int) -> tuple[tuple[PauliString, ...], Product]:
    paulis = euler_axes(*range(width))
    for left in islice(cycle([*range(0, width - 1, 2), *range(1, width - 1, 2)]), bricks):
        pair = left, left + 1
        paulis += [PauliString.on("XX", pair), PauliString.on("ZZ", pair), *euler_axes(*pair)]
    return tuple(paulis), Product(np.array([pauli.matrix(width) for pauli in paulis]))


class _BlockFits:
    """Turns one unitary after another into rotations. Each fit starts from the one before."""

    def __init__(self, qubits: Sequence[int], accuracy: float, first_attempts: int) -> None:
        self._qubits, self._accuracy, self._first_attempts = qubits, accuracy, first_attempts
        self._latest: dict[int, np.ndarray] = {}

    def __call__(self, target: np.ndarray, ceiling: float) -> tuple[Rotations, float] | None:
        """The rotations and their error, if they take fewer CX than the ceiling."""
        if np.abs(target - target[0, 0] * np.eye(len(target))).max() < ROUNDING:
            return Rotations((), np.zeros(0)), 0.0
        if len(self._qubits) == 1:
            return self._placed(euler_axes(0), euler_angles(target[None])[0]), 0.0
        if len(self._qubits) == 2:
            return self._placed(PAIR_AXES, pair_angles(target[None])[0]), 0.0
        counts = _BRICKS[len(self._qubits)]
        for bricks in (count for count in counts if 2 * count < ceiling):
            paulis, product = _brickwork(len(self._qubits), bricks)
            irregular = np.sin(np.arange(len(paulis)) ** 2)
            extra = {counts[0]: self._first_attempts, counts[-1]: _LAST_ATTEMPTS}
            attempts = max(extra.get(bricks, 0), _ATTEMPTS)
            starts = guesses(self._latest.get(bricks, irregular), attempts)
            if found := product.solve(target, starts, self._accuracy):
                self._latest[bricks] = found[0]
                return self._placed(paulis, found[0]), found[1]
        return None

    def _placed(self, paulis: Sequence[PauliString], angles: np.ndarray) -> Rotations:
        return Rotations(_moved(tuple(paulis), tuple(self._qubits)), angles)


@lru_cache(maxsize=256)
def _moved(paulis: tuple[PauliString, ...], qubits: tuple[int, ...]) -> tuple[PauliString, ...]:
    return tuple(pauli.moved(qubits) for pauli in paulis)


def block_route(hamiltonian: Hamiltonian, goal: Goal) -> Route | None:
    """Exact rotations, if the Hamiltonian acts on up to four qubits."""
    qubits = joint_support(hamiltonian.paulis)
    if len(qubits) not in _USUAL_CX:
        return None
    least, worst = _USUAL_CX[len(qubits)]
    # For a device, the fewest bricks on three qubits are worth a second of restarts.
    is_worth_it = goal.settings.target is not None and len(qubits) == 3
    return Route(least, partial(_solve, hamiltonian, qubits, _LAST_ATTEMPTS * is_worth_it), worst)


def _solve(
    hamiltonian: Hamiltonian,
    qubits: Sequence[int],
    restarts: int,
    times: np.ndarray,
    tolerance: float,
    ceilings: np.ndarray,
) -> list[Schedule | None]:
    accuracy = exact_accuracy(tolerance)
    small = localized(hamiltonian.paulis, qubits), 1, len(qubits)
    flow = Flow.of_paulis(small, hamiltonian.drive, accuracy)
    floor = within(flow.error(times[-1]) + accuracy, tolerance) - accuracy
    synthesize = _BlockFits(qubits, accuracy, restarts // len(times))
    schedules: list[Schedule | None] = []
    for target, ceiling in zip(nearest_unitary(flow.at(times)), ceilings, strict=True):
        found = synthesize(target, ceiling)
        schedules.append(
            None if found is None else Schedule((found[0],), "block", 1, floor + found[1])
        )
    return schedules


def shannon_route(hamiltonian: Hamiltonian, goal: Goal) -> Route | None:
    """One dense gate of five to eight qubits, if the circuits may hold more than rotations."""
    qubits = joint_support(hamiltonian.paulis)
    if not max(_USUAL_CX) < len(qubits) <= WIDEST or goal.only_rotations:
        return None
    price = dense_cx(len(qubits))

    def solve(times: np.ndarray, tolerance: float, _ceilings: np.ndarray) -> list[Schedule]:
        small = localized(hamiltonian.paulis, qubits), 1, len(qubits)
        flow = Flow.of_paulis(small, hamiltonian.drive, exact_accuracy(tolerance))
        error = within(flow.error(times[-1]) + EPSILON * price, tolerance)
        blocks = (Block(nearest_unitary(matrix), qubits) for matrix in flow.at(times))
        return [Schedule((block,), "Shannon", 1, error, price) for block in blocks]

    return Route(price, solve)
