"""Any channel as gates on its own qubits and on ancillas that start in zero.

The Kraus operators K_j, stacked, are an isometry |ψ⟩ → Σ |j⟩·K_j|ψ⟩. Split it into the halves in
which the next ancilla is 0 and 1. By the cosine-sine decomposition they are A·cos θ·W and
B·sin θ·W: a unitary W, a turn of that ancilla by an angle for each level, and two isometries half
as tall. Those are split in turn, under the control of the ancillas so far.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import UnitaryGate
from scipy.linalg import cossin, schur

from .. import limits
from ..algebra.matrices import completed, dagger
from .amplitudes import append_multiplexed_ry


def kraus_operators(superoperator: np.ndarray, negligible: float) -> np.ndarray:
    """A stack of as few operators as make this map of stacked columns, and keep the trace."""
    dim = math.isqrt(len(superoperator))
    choi = superoperator.reshape((dim,) * 4).transpose(1, 3, 0, 2).reshape(dim**2, -1)
    weights, vectors = np.linalg.eigh((choi + dagger(choi)) / 2)
    kept = weights > negligible
    stacked = (vectors[:, kept] * np.sqrt(weights[kept])).T[::-1].reshape(-1, dim)
    left, _, right = np.linalg.svd(stacked, full_matrices=False)
    return (left @ right).reshape(-1, dim, dim)


def superoperator_of(operators: np.ndarray) -> np.ndarray:
    """The map of stacked columns that a stack of Kraus operators makes."""
    side = operators.shape[-1] ** 2
    what = "As a dense matrix, a channel has {} entries"
    limits.require(side**2, limits.STORED_NUMBERS, what, "Split it into channels on fewer qubits.")
    return np.einsum("kab,kcd->acbd", operators.conj(), operators, optimize=True).reshape(side, -1)


def ancillas_for(operators: Sequence[np.ndarray] | np.ndarray) -> int:
    """The qubits that can number the operators."""
    return (len(operators) - 1).bit_length()


def append_kraus(
    circuit: QuantumCircuit, operators: np.ndarray, qubits: Sequence[int], ancillas: Sequence[int]
) -> None:
    """Append the isometry. Discarding the ancillas then leaves the channel.

    The operators may have fewer columns than rows, if the last of the qubits start in zero.
    """
    count, rows, dim = operators.shape
    inputs, missing = qubits[: dim.bit_length() - 1], 2 ** len(ancillas) - count
    branches = [np.concatenate([operators, np.zeros((missing, rows, dim))]).reshape(-1, dim)]
    for done, ancilla in enumerate(ancillas):
        firsts, angles, zeros, ones = zip(*map(_split, branches), strict=True)
        if len(inputs):  # Otherwise they are phases of the ancillas, which are discarded.
            _append_multiplexed(circuit, firsts, inputs, ancillas[:done])
        append_multiplexed_ry(
            circuit, 2 * np.concatenate(angles), [*inputs, *ancillas[:done]], ancilla
        )
        branches = [*zeros, *ones]
    _append_multiplexed(circuit, list(map(completed, branches)), qubits, ancillas)


class _Split(NamedTuple):
    first: np.ndarray
    angles: np.ndarray
    zero: np.ndarray
    one: np.ndarray


def _split(isometry: np.ndarray) -> _Split:
    dim = isometry.shape[1]
    (top, upper), (bottom, lower) = map(np.linalg.qr, np.split(isometry, 2))
    square = completed(np.vstack([upper, lower]))
    (zero, one), angles, (first, _) = cossin(square, p=dim, q=dim, separate=True)
    return _Split(first, angles, top @ zero, bottom @ one)


def _append_multiplexed(
    circuit: QuantumCircuit,
    unitaries: Sequence[np.ndarray],
    qubits: Sequence[int],
    selects: Sequence[int],
) -> None:
    """Append ``unitaries[k]`` where the select qubits hold k.

    Two unitaries are V·D·W and V·D†·W, where V·D²·V† is the first times the adjoint of the second.
    So the last select qubit need only choose the sign of a diagonal.
    """
    if not len(selects):
        circuit.append(UnitaryGate(unitaries[0], check_input=False), qubits)
        return
    befores, phases, afters = [], [], []
    for zero, one in zip(unitaries, unitaries[len(unitaries) // 2 :], strict=False):
        triangle, after = schur(zero @ dagger(one), output="complex")
        phases.append(np.angle(triangle.diagonal()) / 2)
        befores.append(np.exp(1j * phases[-1])[:, None] * dagger(after) @ one)
        afters.append(after)
    *others, last = selects
    _append_multiplexed(circuit, befores, qubits, others)
    circuit.sxdg(last)
    append_multiplexed_ry(circuit, -2 * np.concatenate(phases), [*qubits, *others], last)
    circuit.sx(last)
    _append_multiplexed(circuit, afters, qubits, others)
