"""Unitaries of one and two qubits as Pauli rotations, up to a phase.

One qubit takes three Euler rotations, about Z, Y and Z. Two take Cartan's KAK form,

    U = (A ⊗ B) · exp(−i·(a·XX + b·YY + c·ZZ)) · (C ⊗ D).

In the magic basis the outer factors are real rotations and the middle one is diagonal, so they
come from diagonalising UᵀU there. Qiskit's own decomposition rounds to a nearby special case,
which can cost half of the digits.
"""

from __future__ import annotations

import numpy as np

from .matrices import FEW_ROUNDINGS, dagger
from .pauli import PauliString

_MAGIC = np.array([[1, 1j, 0, 0], [0, 0, 1j, 1], [0, 0, 1j, -1], [1, -1j, 0, 0]]) / np.sqrt(2)
_COUPLINGS = [PauliString.on(letter * 2, (0, 1)) for letter in "XYZ"]
# The eigenvalues of each coupling in the magic basis.
_SIGNS = np.array([(dagger(_MAGIC) @ p.matrix(2) @ _MAGIC).diagonal().real for p in _COUPLINGS])
# The real and imaginary parts of UᵀU commute. One of these mixtures has no accidental degeneracy.
_MIXTURES = np.exp(1j * np.arange(1, 9))[:, None, None]


def euler_axes(*qubits: int) -> list[PauliString]:
    """The strings of :func:`euler_angles`, for each qubit in turn."""
    return [PauliString.on(letter, [qubit]) for qubit in qubits for letter in "ZYZ"]


PAIR_AXES = (*euler_axes(0, 1), *_COUPLINGS, *euler_axes(0, 1))


def euler_angles(unitaries: np.ndarray) -> np.ndarray:
    """A row of three angles for each 2 × 2 unitary of a stack, the first applied first."""
    a, b, c, d = unitaries.reshape(-1, 4).T
    top, bottom = [a, c] / np.sqrt(a * d - b * c + 0j)
    plus, minus = -np.angle(top), np.angle(bottom)
    tilt = np.arctan2(abs(bottom), abs(top))
    return np.stack([(plus - minus) / 2, tilt, (plus + minus) / 2], axis=1)


def pair_angles(unitaries: np.ndarray, negligible: float = 0) -> np.ndarray:
    """A row of angles about ``PAIR_AXES`` for each 4 × 4 unitary of a stack.

    A coupling that vanishes saves a CX, so those below ``negligible`` are set to zero.
    """
    special = unitaries / np.linalg.det(unitaries + 0j)[:, None, None] ** 0.25
    magic = dagger(_MAGIC) @ special @ _MAGIC
    rotations, eigenvalues = _real_eigenvectors(magic.swapaxes(1, 2) @ magic)
    phases = np.angle(eigenvalues) / 2
    phases[:, 0] = -phases[:, 1:].sum(axis=1)
    # A quarter turn of a coupling is local, so each angle can be brought within π/4 of zero.
    couplings = (np.pi / 4 - phases @ _SIGNS.T / 4) % (np.pi / 2) - np.pi / 4
    couplings[np.abs(couplings) < max(negligible, FEW_ROUNDINGS)] = 0
    before = _MAGIC @ rotations.swapaxes(1, 2) @ dagger(_MAGIC)
    middle = _MAGIC * np.exp(-1j * couplings @ _SIGNS)[:, None] @ dagger(_MAGIC)
    after = unitaries @ dagger(middle @ before)
    return np.hstack([_local_angles(before), couplings, _local_angles(after)])


def _real_eigenvectors(symmetric: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rotations that diagonalise a stack of symmetric unitaries, and their eigenvalues."""
    bases = np.linalg.eigh((_MIXTURES * symmetric[:, None]).real)[1]
    diagonals = bases.swapaxes(2, 3) @ symmetric[:, None] @ bases
    residues = np.linalg.norm(diagonals * (1 - np.eye(4)), axis=(2, 3))
    best = np.arange(len(symmetric)), residues.argmin(axis=1)
    rotations = bases[best]
    rotations[:, :, 0] *= np.linalg.det(rotations)[:, None]
    return rotations, diagonals[best].diagonal(axis1=1, axis2=2)


def _local_angles(products: np.ndarray) -> np.ndarray:
    """The Euler angles of both factors of each Kronecker product, qubit 0 first."""
    outer = products.reshape(-1, 2, 2, 2, 2).swapaxes(2, 3).reshape(-1, 4, 4)
    high, _, low = np.linalg.svd(outer)
    factors = low[:, 0], high[:, :, 0]
    return np.hstack([euler_angles(factor.reshape(-1, 2, 2)) for factor in factors])
