"""The exact propagator of up to four qubits, as rotations along a line."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache, partial
from itertools import cycle, islice

import numpy as np

from ..algebra.matrices import dagger
from ..algebra.pauli import PauliString, joint_support, localized
from ..problem.hamiltonian import Hamiltonian
from .factor import Product, guesses, nearest_unitary
from .flow import Flow, exact_accuracy, within
from .schedule import Rotations, Route, Schedule

BLOCK_QUBITS = 4
# The numbers of two-CX bricks to try. Counting parameters asks for 7 and 31; unitaries close to
# the identity need more.
_BRICKS = {3: (7, 8, 10, 12, 16), 4: (33, 36, 44)}
_MAGIC = np.array([[1, 1j, 0, 0], [0, 0, 1j, 1], [0, 0, 1j, -1], [1, -1j, 0, 0]]) / np.sqrt(2)


def _euler_axes(*qubits: int) -> list[PauliString]:
    return [PauliString.on(letter, [qubit]) for qubit in qubits for letter in "ZYZ"]


_COUPLINGS = [PauliString.on(letter * 2, (0, 1)) for letter in "XYZ"]
_COUPLING_MATRICES = np.array([pauli.matrix(2) for pauli in _COUPLINGS])
_PAIR = (*_euler_axes(0, 1), *_COUPLINGS, *_euler_axes(0, 1))


def _euler_angles(unitary: np.ndarray) -> np.ndarray:
    top, bottom = unitary[:, 0] / np.sqrt(np.linalg.det(unitary))
    plus, minus = -np.angle(top), np.angle(bottom)
    return np.array([(plus - minus) / 2, np.arctan2(abs(bottom), abs(top)), (plus + minus) / 2])


def _local_angles(product: np.ndarray) -> list[np.ndarray]:
    high, _, low = np.linalg.svd(product.reshape(2, 2, 2, 2).swapaxes(1, 2).reshape(4, 4))
    return [_euler_angles(factor.reshape(2, 2)) for factor in (low[0], high[:, 0])]


def two_qubit_rotations(unitary: np.ndarray) -> Rotations:
    """The KAK decomposition, up to a phase.

    Qiskit's own rounds to a nearby special case, which can cost half of the digits.
    """
    magic = dagger(_MAGIC) @ unitary @ _MAGIC / np.linalg.det(unitary + 0j) ** 0.25
    square = magic.T @ magic
    # Its real and imaginary parts commute. Some mixture of them has no accidental degeneracy.
    bases = np.linalg.eigh((np.exp(1j * np.arange(1, 9))[:, None, None] * square).real)[1]
    diagonals = bases.swapaxes(1, 2) @ square @ bases
    best = np.linalg.norm(diagonals * (1 - np.eye(4)), axis=(1, 2)).argmin()
    basis = bases[best] * [np.linalg.det(bases[best]), 1, 1, 1]
    phases = np.angle(diagonals[best].diagonal()) / 2
    phases[0] = -phases[1:].sum()
    signs = (dagger(_MAGIC) @ _COUPLING_MATRICES @ _MAGIC).diagonal(axis1=1, axis2=2).real
    # A quarter turn of a coupling is local, and a coupling that vanishes saves a CX.
    angles = (np.pi / 4 - signs @ phases / 4) % (np.pi / 2) - np.pi / 4
    angles[np.abs(angles) < 2e-15] = 0
    before = _MAGIC @ basis.T @ dagger(_MAGIC)
    after = unitary @ dagger(_MAGIC * np.exp(-1j * angles @ signs) @ dagger(_MAGIC) @ before)
    return Rotations(_PAIR, np.concatenate([*_local_angles(before), angles, *_local_angles(after)]))


@cache
def _brickwork(width: int, bricks: int) -> tuple[tuple[PauliString, ...], Product]:
    paulis = _euler_axes(*range(width))
    for left in islice(cycle([*range(0, width - 1, 2), *range(1, width - 1, 2)]), bricks):
        pair = left, left + 1
        paulis += [PauliString.on("XX", pair), PauliString.on("ZZ", pair), *_euler_axes(*pair)]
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
            yield Rotations(tuple(_euler_axes(0)), _euler_angles(target)), 0.0
        elif width == 2:
            yield two_qubit_rotations(target), 0.0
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
