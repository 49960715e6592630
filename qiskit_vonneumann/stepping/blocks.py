"""The exact propagator of up to four qubits, as rotations along a line."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache, partial
from itertools import cycle, islice

import numpy as np

from ..algebra.cartan import PAIR_AXES, euler_angles, euler_axes, pair_angles
from ..algebra.matrices import nearest_unitary
from ..algebra.pauli import PauliString, joint_support, localized
from ..problem.hamiltonian import Hamiltonian
from .factor import Product, guesses
from .flow import Flow, exact_accuracy, within
from .schedule import Rotations, Route, Schedule

BLOCK_QUBITS = 4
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


def _synthesized(
    targets: np.ndarray, accuracy: float, ceilings: np.ndarray
) -> Iterator[tuple[Rotations, float] | None]:
    width = len(targets[0]).bit_length() - 1
    latest: dict[int, np.ndarray] = {}
    for target, ceiling in zip(targets, ceilings, strict=True):
        if np.abs(target - target[0, 0] * np.eye(len(target))).max() < 1e-15:
            yield Rotations((), np.zeros(0)), 0.0
        elif width == 1:
            yield Rotations(tuple(euler_axes(0)), euler_angles(target[None])[0]), 0.0
        elif width == 2:
            yield Rotations(PAIR_AXES, pair_angles(target[None])[0]), 0.0
        else:
            for bricks in (count for count in _BRICKS[width] if 2 * count < ceiling):
                paulis, product = _brickwork(width, bricks)
                first = latest.get(bricks, np.sin(np.arange(len(paulis)) ** 2))
                attempts = 20 if bricks == _BRICKS[width][-1] else 2
                if found := product.solve(target, guesses(first, attempts), accuracy):
                    latest[bricks] = found[0]
                    yield Rotations(paulis, found[0]), found[1]
                    break
            else:
                yield None


def block_route(hamiltonian: Hamiltonian) -> Route | None:
    """Exact synthesis, if the Hamiltonian acts on few enough qubits."""
    qubits = joint_support(hamiltonian.paulis)
    if len(qubits) > BLOCK_QUBITS:
        return None
    least, worst = {1: (0, 0), 2: (3, 3), 3: (14, 24), 4: (66, 72)}[len(qubits)]
    return Route(least, partial(_solve, hamiltonian, qubits), worst)


def _solve(
    hamiltonian: Hamiltonian,
    qubits: Sequence[int],
    times: np.ndarray,
    tolerance: float,
    ceilings: np.ndarray,
) -> list[Schedule | None]:
    accuracy = exact_accuracy(tolerance)
    small = localized(hamiltonian.paulis, qubits), 1, len(qubits)
    flow = Flow.of_paulis(small, hamiltonian.drive, accuracy)
    floor = within(flow.error(times[-1]) + accuracy, tolerance) - accuracy
    moved = cache(lambda paulis: tuple(pauli.moved(qubits) for pauli in paulis))
    return [
        found
        and Schedule(
            (Rotations(moved(found[0].paulis), found[0].angles),), "block", 1, floor + found[1]
        )
        for found in _synthesized(nearest_unitary(flow.at(times)), accuracy, ceilings)
    ]
