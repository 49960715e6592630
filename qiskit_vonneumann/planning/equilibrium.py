"""Gibbs states and ground states as matrix products, accurate enough to judge circuits by.

A Gibbs state is held as its purification exp(−βH/2). Up to ten spins both kinds come from H's
eigenvectors. Beyond that the identity is cooled in imaginary time, and DMRG goes on to the ground.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from .. import limits
from ..algebra.matrices import NEGLIGIBLE, dagger, flattened, pauli_coefficients
from ..algebra.pauli import PAULIS, PauliString
from ..problem.drive import Drive
from ..problem.hamiltonian import Hamiltonian
from ..schedule.stages import Rotations
from ..simulation.compiler import Compiler, Frame
from ..simulation.dmrg import operator_tensors, swept
from ..simulation.graph import in_line
from ..simulation.lines import Tensors, contracted, identity, isometric, split
from ..simulation.means import spin_axes
from ..simulation.network import Network, Truncation
from ..simulation.work import Work
from .steps.layers import layered
from .steps.rules import OMELYAN_4, STRANG, Sweeps, splitting

# Successive refinements must agree to this share of the tolerance. One that differs by this many
# tolerances is past any bond that a circuit could hold.
_SHARE = 0.1
_HOPELESS = 10
_BONDS = (16, 24, 36, 54, 81)
# Searches for a ground state start from the identity, cooled by so many long steps. The lowest
# energy must be reached from two of at most so many starts, each within so many sweeps a bond.
_COOLING_STEPS = 30
_STARTS = 8
_SWEEPS = 12
OUT_OF_REACH = "Raise the tolerance or the temperature, or give a chain or a narrow ladder."


class Equilibrium(NamedTuple):
    """A state, the means of the watched strings in it, and a bound on their errors."""

    tensors: Tensors
    means: np.ndarray
    error_bound: float


class Equilibria:
    """The states of a sum of strings with no identity, whose largest coefficient is ±1.

    Their tensors follow the spins in ``line``. ``watched`` holds those strings, and then all
    others on one spin or on two neighbours.
    """

    def __init__(self, terms: Mapping[PauliString, float], width: int, tolerance: float) -> None:
        self._terms, self._tolerance, self.work = terms, tolerance, Work(math.inf)
        self.line = in_line(range(width), [Rotations(tuple(terms), np.zeros(len(terms)))])
        self._frame, self.is_dense = Frame(self.line), 2**width <= limits.DENSE_DIMENSION
        pairs = {*pairwise(range(width)), *(p.qubits for p in terms if len(p.qubits) == 2)}
        on_pairs = (PauliString.on(ab, q) for q in sorted(pairs) for ab in product("XYZ", repeat=2))
        self.watched = list(dict.fromkeys([*terms, *spin_axes(range(width)), *on_pairs]))
        # Levels count as degenerate within the rounding of eigenvalues, or the accuracy of DMRG.
        sizes = np.abs(list(terms.values()) or [1.0])
        self._resolution = max(
            NEGLIGIBLE * sizes.sum(), 0 if self.is_dense else tolerance**2 * np.median(sizes)
        )
        self._cutoff = (_SHARE**3 * tolerance) ** 2

    def means(self, tensors: Tensors) -> np.ndarray:
        """The means of the watched strings in a ket or a purification."""
        if not self.is_dense:
            return self.holding(tensors, mixed=False).means(self.watched)
        root = contracted(tensors)[0, ..., 0]
        coefficients = pauli_coefficients((root @ dagger(root))[None])[:, 0]
        places = [pauli.moved(self._frame.places).position for pauli in self.watched]
        return coefficients[places] / coefficients[0]

    def holding(self, tensors: Tensors, mixed: bool, bond: int = 0) -> Network:
        """The tensors as a network, whose gates keep bonds of at most this size."""
        compiler = Compiler(self._frame, mixed, fused=False)
        return Network(compiler, self.work, Truncation(bond, self._cutoff)).holding(tensors)

    def exact(self, beta: float, pure: bool) -> Equilibrium:
        """From the eigenvectors. A ``pure`` state is a basis state's part in the ground space."""
        width, placed = len(self.line), [p.moved(self._frame.places) for p in self._terms]
        matrix = np.zeros(4**width)
        if placed:
            matrix = np.array(list(self._terms.values())) @ flattened(placed, width)
        energies, vectors = np.linalg.eigh(np.real_if_close(matrix.reshape(2**width, -1)))
        gaps = energies - energies[0]
        is_lowest = gaps <= self._resolution
        weights = is_lowest if math.isinf(beta) else np.exp(-beta * gaps * ~is_lowest / 2)
        root = vectors * weights @ dagger(vectors)
        if pure:
            root = root[:, [root.diagonal().real.round(8).argmax()]]
        tensors = split(root)
        return Equilibrium(tensors, self.means(tensors), 0.0)

    def gibbs(self, beta: float) -> Equilibrium:
        """Cool the identity, with ever shorter steps and larger bonds, until the means settle."""
        means, radians = np.array(np.inf), beta * self._strength() / 4
        for level, bond in enumerate(_BONDS):
            root = self._cooled(beta, math.ceil(max(radians, 1) * 1.5**level), OMELYAN_4, bond)
            tensors, coarser = _purification(root), means
            change = np.abs((means := self.means(tensors)) - coarser).max()
            if change <= _SHARE * self._tolerance and root.cut <= self._tolerance:
                return Equilibrium(tensors, means, float(change))
            if root.cut > _HOPELESS * self._tolerance:
                break
        raise _too_entangled(root.cut, self._tolerance)

    def _strength(self) -> float:
        """The largest sum of the terms on one spin."""
        sums = np.zeros(len(self.line))
        for pauli, size in self._terms.items():
            sums[list(pauli.qubits)] += abs(size)
        return float(sums.max())

    def _cooled(self, beta: float, steps: int, sweeps: Sweeps, bond: int) -> Network:
        """The operator exp(−βH/2), by rotations through imaginary angles on both sides."""
        root = self.holding(identity(len(self.line)), True, bond)
        if not beta or not self._terms:
            return root
        limits.require(
            steps * len(self._terms),
            limits.COOLED_TERMS,
            f"Cooling to beta={beta:g} takes {{}} steps of a term",
            "Use ground_state, or raise the temperature.",
        )
        drive = Drive(beta / 4 * np.reshape(list(self._terms.values()), (-1, 1)))
        hamiltonian = layered(Hamiltonian(tuple(self._terms), drive))
        rule = splitting(sweeps.shares, sweeps.order, hamiltonian)
        (stages,) = rule.stages(np.linspace(0, 1, steps + 1), np.ones(1))
        return root.after([Rotations(stage.paulis, -1j * stage.angles) for stage in stages])

    def ground(self, every_start: bool) -> tuple[Equilibrium, bool]:
        """A ground state, and whether another start has shown that it is not the only one.

        A slow search keeps its starts apart, and a trapped one ends higher than another. Two
        starts may pick the same of several states, so only ``every_start`` says that there is one.
        """
        placed = {pauli.moved(self._frame.places): size for pauli, size in self._terms.items()}
        operator, found = operator_tensors(placed, len(self.line)), []
        for start in self._starts():
            found.append(self._lowest_from(start, operator))
            (energy, best), *others = sorted(found, key=lambda each: each[0])
            confirmed = None
            for other_energy, other in others:
                apart = float(np.abs(best.means - other.means).max())
                if apart <= 2 * _SHARE * self._tolerance:
                    confirmed = best._replace(error_bound=max(apart, best.error_bound))
                elif other_energy - energy <= self._resolution:
                    return min(best, other, key=lambda e: sum(t.size for t in e.tensors)), True
            if confirmed and (len(found) == _STARTS or not every_start):
                return confirmed, False
        raise limits.LimitError(
            f"A ground state must be found twice, but the lowest of {_STARTS} searches was found "
            "once. Raise the tolerance, or add a field that splits the lowest levels."
        )

    def _starts(self) -> Iterator[Tensors]:
        """Random kets, cooled. The identity favours no symmetry sector, and nor do they."""
        beta, rng = 4 * _COOLING_STEPS / (self._strength() or math.inf), np.random.default_rng(0)
        root = _purification(self._cooled(beta, _COOLING_STEPS, STRANG, _BONDS[0]))
        for attempt in range(_STARTS):  # Near an eigenstate of X on each spin, or of Z.
            angles = np.pi / 2 * rng.integers(2, size=len(root)) + np.pi / 4 * (1 - attempt % 2)
            angles += rng.normal(size=len(root)) / 10
            kets = np.transpose([np.cos(angles), np.sin(angles)])
            yield [ket @ t.reshape(len(t), 2, 2, -1) for t, ket in zip(root, kets, strict=True)]

    def _lowest_from(self, tensors: Tensors, operator: Tensors) -> tuple[float, Equilibrium]:
        """Sweep until the means are still, at ever larger bonds until that changes nothing."""
        tensors, accuracy = isometric(tensors, _BONDS[0], self._cutoff), _SHARE * self._tolerance
        means = self.means(tensors)
        for bond in _BONDS:
            coarser = means
            for _ in range(_SWEEPS):
                earlier = means
                tensors, energy = swept(tensors, operator, bond, self._cutoff, self.work)
                means = self.means(tensors)
                if (drift := np.abs(means - earlier).max()) <= accuracy / 4:
                    break
            change = float(np.abs(means - coarser).max())
            if bond > _BONDS[0] and change <= accuracy:
                return energy, Equilibrium(tensors, means, change + drift)
            if bond > _BONDS[1] and change > self._tolerance:
                break
        raise _too_entangled(change, self._tolerance)


def _too_entangled(error: float, tolerance: float) -> limits.LimitError:
    return limits.LimitError(
        f"The state is too entangled for a line: truncation still changes it by {error:.1e}, and "
        f"the tolerance is {tolerance:.1e}. {OUT_OF_REACH}"
    )


def _purification(root: Network) -> Tensors:
    """An operator's matrix elements, from its Pauli coefficients."""
    return [PAULIS.reshape(4, 4).T @ tensor for tensor in root.matrix_product()]
