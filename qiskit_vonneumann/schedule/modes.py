"""The propagator of free fermions, as a rotation of their modes and as Pauli rotations."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse

from ..algebra.majorana import Givens, Planes
from ..algebra.matrices import nearest_unitary
from ..problem.hamiltonian import Hamiltonian
from .flow import Flow
from .stages import Rotations

Elimination = Callable[[np.ndarray], list[Givens]]


class Modes:
    """The ``size`` Majorana modes of a Hamiltonian whose terms all have planes."""

    def __init__(
        self, hamiltonian: Hamiltonian, planes: Planes, size: int, accuracy: float
    ) -> None:
        a, b, signs = map(np.array, zip(*(planes[p] for p in hamiltonian.paulis), strict=True))
        terms = np.tile(range(len(a)), 2)
        places = np.append(b * size + a, a * size + b)
        rates = np.append(2 * signs, -2 * signs)
        generators = sparse.csr_array((rates, (terms, places)), shape=(len(a), size**2))
        # An error in the modes' rotation grows by at most the root of their number on the spins.
        self.growth = math.sqrt(size)
        self.flow = Flow(generators, hamiltonian.drive, accuracy / self.growth)
        self._strings = {(a, b): (pauli, sign) for pauli, (a, b, sign) in planes.items()}

    def factored(self, rotation: np.ndarray, eliminate: Elimination) -> tuple[Rotations, float]:
        """The Pauli rotations that turn the modes in this way, and their error on the spins."""
        rest = rotation.copy()
        # Eliminating turns the rotation into the identity, so the factors are those undone.
        factors = eliminate(rest)[::-1]
        paulis = tuple(self._strings[a, b][0] for a, b, _ in factors)
        angles = np.array([-angle * self._strings[a, b][1] / 2 for a, b, angle in factors])
        left_over = float(np.linalg.norm(rest - np.eye(len(rest))))
        return Rotations(paulis, angles), self.growth * left_over
