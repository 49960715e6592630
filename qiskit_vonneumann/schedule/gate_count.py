"""The one count of two-qubit gates before any circuit exists: of rotations, and of dense gates."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import pairwise

import numpy as np

from ..algebra.cartan import pair_angles
from ..algebra.gates import dense_gates
from ..algebra.matrices import NEGLIGIBLE
from ..algebra.pauli import PauliString, pair_runs

QUARTER_TURN = math.pi / 4

# For each rotation of a block: its letters, its first qubit of the two, and its angle if special.
Shape = tuple[tuple[str, int, float | None], ...]


def shapes(
    paulis: Sequence[PauliString], angles: Sequence[float]
) -> Iterator[tuple[tuple[int, ...], Shape]]:
    """The two-qubit blocks of some rotations. A longer string is a coupling in a ladder of CX."""
    special = [angle if abs(angle) == QUARTER_TURN else None for angle in angles]
    for run in pair_runs(paulis):
        if len(qubits := paulis[run[0]].qubits) == 2:
            on = ((paulis[k].letters, paulis[k].qubits[0] != qubits[0], special[k]) for k in run)
            yield qubits, tuple(on)
        else:
            *ladder, top = pairwise(qubits)
            down = [(pair, (("ZX", 0, QUARTER_TURN),)) for pair in ladder]
            yield from [*down, (top, (("ZZ", 0, None),)), *down[::-1]]


def couplings_of(shape: Shape) -> np.ndarray:
    """A block's three Cartan couplings, where its free angles are small and irregular."""
    paulis = [PauliString.on(c, range(first, first + len(c))) for c, first, _ in shape]
    angles = [angle or (1 + math.sin(k * k) / 2) / 16 for k, (_, _, angle) in enumerate(shape, 1)]
    (gate,) = dense_gates(paulis, np.array([angles]))
    return pair_angles(gate.matrix[None], NEGLIGIBLE)[0, 6:9]


def cx_gates(couplings: np.ndarray) -> np.ndarray:
    """The CX gates for each row of three Cartan couplings. A lone quarter turn takes only one."""
    sizes = np.abs(couplings)
    axes = (sizes > NEGLIGIBLE).sum(axis=-1)
    return axes + ((axes == 1) & (sizes.max(axis=-1) < QUARTER_TURN - NEGLIGIBLE))


@lru_cache(maxsize=4096)
def _cx_of(shape: Shape) -> int:
    return int(cx_gates(couplings_of(shape)))


def cx_count(paulis: Iterable[PauliString]) -> int:
    """The CX gates of these rotations at any angles."""
    strings = list(paulis)
    return sum(_cx_of(shape) for _, shape in shapes(strings, [math.nan] * len(strings)))


def dense_cx(qubits: int) -> int:
    """The CX gates of a dense unitary, in Qiskit's form of the Shannon decomposition."""
    return (22 * 4**qubits - 72 * 2**qubits + 80) // 48 if qubits > 1 else 0
