"""The lowest state of a Hamiltonian on a line, by White's density-matrix renormalisation group.

Each sweep replaces one pair of tensors after another by the lowest state that the others allow, and
ends with the line mirrored, ready for the way back.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np
from scipy.linalg import eigh_tridiagonal

from .. import limits
from ..algebra.matrices import EPSILON, NEGLIGIBLE, dagger, orthogonal_part
from ..algebra.pauli import LETTERS, PAULIS, PauliString
from .lines import Tensors, mirrored, split_off
from .work import Work

_KRYLOV_VECTORS = 16
# Under truncation, Lanczos' method stops at this share of the amplitude that is cut.
_RESIDUAL_SHARE = 0.1
# Y stands as −iY, and a string's phase where it begins, so that a real Hamiltonian stays real.
_REAL_PAULIS = (PAULIS * np.reshape([1, 1, -1j, 1], (4, 1, 1))).real


def operator_tensors(terms: Mapping[PauliString, float], width: int) -> Tensors:
    """A sum of strings as tensors with the axes (left bond, right bond, row, column).

    A bond says what is still to come: a whole string (0), nothing (1), or the rest of one.
    """
    rests: list[dict[PauliString, int]] = [{PauliString(0, 0): 1} for _ in range(width + 1)]
    entries: list[dict[tuple[int, int, str], complex]] = [{} for _ in range(width)]
    for pauli, size in terms.items():
        letters, left = dict(zip(pauli.qubits, pauli.letters, strict=True)), 0
        phase = 1j ** pauli.letters.count("Y")
        for spin in range(pauli.qubits[0], pauli.qubits[-1] + 1):
            rest = PauliString(pauli.x >> spin + 1, pauli.z >> spin + 1)
            right = rests[spin + 1].setdefault(rest, len(rests[spin + 1]) + 1)
            entries[spin][left, right, letters.get(spin, "I")] = 1 if left else size * phase
            left = right
    limits.require(
        max(map(len, rests)),
        limits.BOND_DIMENSION,
        "On a line, this Hamiltonian has {} couplings across one bond",
        "Give a chain or a narrow ladder, or at most ten spins.",
    )
    tensors = []
    for spin, own in enumerate(entries):
        tensor = np.zeros((len(rests[spin]) + 1, len(rests[spin + 1]) + 1, 2, 2), dtype=complex)
        tensor[0, 0] = tensor[1, 1] = np.eye(2)
        for (left, right, letter), entry in own.items():
            tensor[left, right] += entry * _REAL_PAULIS[LETTERS.index(letter)]
        tensors.append(np.real_if_close(tensor))
    tensors[0], tensors[-1] = tensors[0][:1], tensors[-1][:, 1:2]
    return tensors


def swept(
    tensors: Tensors, operator: Tensors, bond: int, cutoff: float, residual: float, work: Work
) -> tuple[Tensors, float, float]:
    """A state of isometries after a sweep there and back, its energy, and the most weight cut.

    Each pair is solved to this ``residual``, so a mixture of closer levels is left as it is.
    """
    for _ in range(2):
        rights = [np.ones((1, 1, 1))]
        for tensor, part in zip(mirrored(tensors), reversed(operator), strict=True):
            rights.append(_extended(rights[-1], tensor, part.swapaxes(0, 1), tensor))
        found, left, centre, cuts = [], np.ones((1, 1, 1)), tensors[0], [0.0]
        for spin, following in enumerate(tensors[1:]):
            parts = operator[spin : spin + 2]
            applied = partial(_applied, left, parts, rights[-spin - 3], work)
            energy, pair = _lowest(applied, np.tensordot(centre, following, 1), residual, cuts[-1])
            kept, rest = split_off(pair.reshape(len(pair), 2, -1), bond, cutoff)
            found.append(kept)
            cuts.append(max(1 - abs(np.vdot(kept @ rest, pair)) ** 2, 0))
            left, centre = _extended(left, kept, parts[0], kept), rest.reshape(len(rest), 2, -1)
        tensors = mirrored([*found, centre])
        operator = [part.swapaxes(0, 1) for part in reversed(operator)]
    return tensors, energy, max(cuts)


def levels_in_span(kets: Sequence[Tensors], operator: Tensors) -> tuple[np.ndarray, ...]:
    """Rayleigh and Ritz's energies, the kets' weights in each level's state, and their overlaps.

    No sweep turns an ordered state over or pairs two distant spins, but a sum of kets does.
    """
    overlaps = np.array([[element(bra, ket) for ket in kets] for bra in kets])
    matrix = np.array([[element(bra, ket, operator) for ket in kets] for bra in kets])
    norms, directions = np.linalg.eigh(overlaps)
    basis = directions[:, (kept := norms > EPSILON**0.5)] / np.sqrt(norms[kept])
    energies, states = np.linalg.eigh(dagger(basis) @ matrix @ basis)
    return energies, basis @ states, overlaps


def element(bra: Tensors, ket: Tensors, operator: Tensors | None = None) -> complex:
    """An operator's matrix element, or with no operator the overlap."""
    left = np.ones((1, 1, 1))
    for tensors in zip(bra, operator or [np.eye(2)[None, None]] * len(ket), ket, strict=True):
        left = _extended(left, *tensors)
    return left.item()


def _extended(left: np.ndarray, bra: np.ndarray, part: np.ndarray, ket: np.ndarray) -> np.ndarray:
    """An environment (bra, operator, ket) that takes in one more spin."""
    image = np.tensordot(np.tensordot(left, ket, 1), part, ([1, 2], [0, 3]))
    return np.tensordot(bra.conj(), image, ([0, 1], [0, 3])).swapaxes(1, 2)


def _applied(
    left: np.ndarray, parts: Tensors, right: np.ndarray, work: Work, pair: np.ndarray
) -> np.ndarray:
    """The Hamiltonian on the tensor of two spins, between their environments."""
    work.multiply(pair, 4 * left[0].size, calls=10)
    image = np.tensordot(np.tensordot(left, pair, 1), parts[0], ([1, 2], [0, 3]))
    image = np.tensordot(image, parts[1], ([3, 1], [0, 3]))
    return np.tensordot(image, right, ([3, 1], [1, 2]))


def _lowest(
    operator: Callable[[np.ndarray], np.ndarray], start: np.ndarray, residual: float, cut: float
) -> tuple[float, np.ndarray]:
    """The lowest Ritz value and its vector, by Lanczos' method from a unit vector.

    It is not made much better than the weight ``cut`` lets it stay. But it always improves on the
    start, or spins that are weakly coupled would never move.
    """
    basis, rest, diagonal, norms = np.empty((0, start.size)), start.ravel(), [], [1.0]
    for _ in range(_KRYLOV_VECTORS):
        basis = np.vstack([basis, rest / norms[-1]])
        image = operator(basis[-1].reshape(start.shape)).ravel()
        diagonal.append(np.vdot(basis[-1], image).real)
        values, vectors = eigh_tridiagonal(diagonal, norms[1:], select="i", select_range=(0, 0))
        norms.append(float(np.linalg.norm(rest := orthogonal_part(image, basis))))
        enough = max(residual, _RESIDUAL_SHARE * min(norms[1], cut**0.5))
        if norms[-1] * abs(vectors[-1, 0]) <= max(enough, NEGLIGIBLE * abs(values[0])):
            break
    return float(values[0]), (vectors[:, 0] @ basis).reshape(start.shape)
