"""Gibbs states and ground states as matrix products, accurate enough to judge circuits by.

A Gibbs state is held as its purification exp(−βH/2). Up to ten spins both kinds come from H's
eigenvectors. Beyond that the identity is cooled in imaginary time, and DMRG goes on to the ground.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from functools import cached_property, partial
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
from ..simulation.dmrg import element, levels_in_span, operator_tensors, swept
from ..simulation.graph import line_for
from ..simulation.lines import Tensors, contracted, identity, isometric, overlap, split, summed
from ..simulation.means import spin_axes
from ..simulation.network import Network, Truncation
from ..simulation.work import SECOND, Work
from .steps.layers import layered
from .steps.rules import OMELYAN_4, STRANG, Sweeps, splitting

# Successive refinements must agree to this share of the tolerance.
_SHARE = 0.1
# Their bond dimensions. Each multiplies the work of cooling by about this factor, and at best
# divides the amplitude that is cut by as much.
_BONDS = (16, 24, 36, 54, 81)
_GROWTH = 3.5
# A search for a ground state starts from a ket that is cooled by this many long steps. There are
# at most this many searches, each with at most this many sweeps at one bond dimension.
_COOLING_STEPS = 30
_STARTS = 8
_SWEEPS = 12
# Once a bond takes this much work, a larger one is tried only if the error would not pass.
_SLOW_BOND = 10 * SECOND
# On a large system the next bond changes some mean by at least this many times the weight that was
# cut. Where a sweep takes this much work, that is reason enough to give a bond up.
_CHANGE_A_CUT = 40
_SLOW_SWEEP = SECOND / 2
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
        self.line = line_for(list(terms), width)
        self._frame, self.is_dense = Frame(self.line), 2**width <= limits.DENSE_DIMENSION
        pairs = {*pairwise(range(width)), *(p.qubits for p in terms if len(p.qubits) == 2)}
        on_pairs = (PauliString.on(ab, q) for q in sorted(pairs) for ab in product("XYZ", repeat=2))
        self.watched = list(dict.fromkeys([*terms, *spin_axes(range(width)), *on_pairs]))
        # Levels count as degenerate within the rounding of eigenvalues, or the accuracy of DMRG.
        sizes = np.abs(list(terms.values()) or [1.0])
        self._resolution = max(
            NEGLIGIBLE * sizes.sum(), 0 if self.is_dense else tolerance**2 * np.median(sizes)
        )
        self._closeness = self._resolution / tolerance  # Sweeps are slow to part closer levels.
        self._accuracy, self._cutoff = _SHARE * tolerance, (_SHARE**3 * tolerance) ** 2
        self._allowed = 2 * self._accuracy  # The largest error of a ground state that passes.
        self._flat = self._accuracy * self._resolution  # A change of energy that is not pursued.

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
            before = self.work.spent
            root = self._cooled(beta, math.ceil(max(radians, 1) * 1.5**level), OMELYAN_4, bond)
            tensors, coarser = _purification(root), means
            change = np.abs((means := self.means(tensors)) - coarser).max()
            if change <= self._accuracy and root.cut <= self._tolerance:
                lost = self._lost_phase(tensors, root.log_scale, beta)
                return Equilibrium(tensors, means, float(change) + lost)
            # Give up once the bonds that the cut still calls for are too many, or too slow.
            further = math.ceil(math.log(max(root.cut / self._tolerance, 1), _GROWTH))
            work = (self.work.spent - before) * _GROWTH**further
            if further and (level + further >= len(_BONDS) or work > self.work.left):
                break
        raise _too_entangled(root.cut, self._tolerance)

    def _lost_phase(self, root: Tensors, log_scale: float, beta: float) -> float:
        """The error from a phase that was cut while the state was hot, but gains on cooling.

        By Peierls' inequality, a ket of energy E has at least the chance exp(−βE)/Z. The lowest
        mean-field state stands for such a phase, which has little entropy.
        """
        ket, log_norm = self._mean_field_states()[0], _log_squared_norm(root)
        log_least = -beta * element(ket, ket, self._operator).real - log_norm - 2 * log_scale
        chance = math.exp(_log_squared_norm(_image(root, np.reshape(ket, (-1, 2)))) - log_norm)
        if (error := 2 * (math.exp(min(log_least, 1)) - chance)) > self._accuracy:
            raise limits.LimitError(
                "Cooling must keep every phase that matters, but it has lost one of low energy and "
                "little entropy. Use ground_state, raise the temperature, or shorten the chain."
            )
        return max(error, 0)

    def _strength(self) -> float:
        """The largest sum of the terms on one spin."""
        sums = np.zeros(len(self.line))
        for pauli, size in self._terms.items():
            sums[list(pauli.qubits)] += abs(size)
        return float(sums.max())

    def _cooled(
        self, beta: float, steps: int, sweeps: Sweeps, bond: int, ket: Tensors | None = None
    ) -> Network:
        """exp(−βH/2) or its image of a ket, by rotations through imaginary angles.

        The operator is rotated on both sides, each by half the angles.
        """
        root = self.holding(ket or identity(len(self.line)), not ket, bond)
        if not beta or not self._terms:
            return root
        limits.require(
            steps * len(self._terms),
            limits.COOLED_TERMS,
            f"Cooling to beta={beta:g} takes {{}} steps of a term",
            "Use ground_state, or raise the temperature.",
        )
        drive = Drive(beta / (2 if ket else 4) * np.reshape(list(self._terms.values()), (-1, 1)))
        hamiltonian = layered(Hamiltonian(tuple(self._terms), drive))
        rule = splitting(sweeps.shares, sweeps.order, hamiltonian)
        (stages,) = rule.stages(np.linspace(0, 1, steps + 1), np.ones(1))
        return root.after([Rotations(stage.paulis, -1j * stage.angles) for stage in stages])

    def ground(self, every_start: bool) -> tuple[Equilibrium, bool]:
        """A ground state, and whether the searches have found another level close to it.

        Searches that all agree have found it. Two starts may pick the same of several states, so
        only ``every_start`` says that there is one.
        """
        found: list[Equilibrium] = []
        for start in self._starts():
            with self.work.at_most(self.work.left / (1 if found else 2)):  # It takes two searches.
                found.append(self._lowest_from(start))
            if len(found) < (_STARTS if every_start else 2):
                continue
            apart = float(np.ptp([each.means for each in found], axis=0).max())
            if (error := max(apart, found[0].error_bound)) <= self._allowed:
                return found[0]._replace(error_bound=error), False
            lowest, has_neighbour = self._lowest_sum([each.tensors for each in found])
            if lowest and lowest.error_bound <= self._allowed:
                return lowest, has_neighbour
        raise limits.LimitError(
            f"A ground state must be found twice, but {_STARTS} searches ended in different states "
            "of nearly the same energy. Raise the tolerance, or add a field that splits them."
        )

    def _lowest_sum(self, kets: list[Tensors]) -> tuple[Equilibrium | None, bool]:
        """The lowest sum of kets that differ, if it is found twice, as in :meth:`ground`.

        Nearly equal energies do not show a degeneracy, since each search may have stopped in a
        mixture of close levels. The sum counts as found twice if the span of the others holds it,
        whichever ket is left out. A level that is too large for the searches to span counts once
        they have all been made, if they have found no other level close to it.
        """
        energies, states, overlaps = levels_in_span(kets, self._operator)
        gaps = energies - energies[0]
        level = states[:, gaps <= self._resolution]
        close = int(np.count_nonzero(gaps <= self._closeness))
        # Of a degenerate level, take the part of the simplest ket that lies largely in it.
        parts = dagger(level) @ overlaps
        norms, sizes = np.linalg.norm(parts, axis=0), [sum(t.size for t in ket) for ket in kets]
        chosen = np.where(norms > norms.max() / 2, sizes, np.inf).argmin()
        weights = level @ parts[:, chosen] / norms[chosen]
        # The squared distance of each ket from the span of the others.
        distances = 1 / np.linalg.inv(overlaps + NEGLIGIBLE * np.eye(len(kets))).diagonal().real
        is_found_twice = (np.abs(weights) ** 2 * distances).max() <= self._tolerance**2
        is_large_level = len(kets) == _STARTS and close == level.shape[1] > 1
        if not (is_found_twice or is_large_level):
            return None, close > 1
        # Sweeps at twice the bond dimension must leave the sum alone, or move it within its level.
        bond = 2 * max(len(tensor) for ket in kets for tensor in ket)
        _, lowest = self._settled(summed(kets, weights), bond)
        weights = level @ dagger(level) @ [element(ket, lowest.tensors) for ket in kets]
        nearest = isometric(summed(kets, weights), bond, self._cutoff)
        outside = np.abs(self.means(nearest) - lowest.means).max()
        error = max(min(lowest.error_bound, float(outside)), self._accuracy)
        return lowest._replace(error_bound=error), close > 1

    def _starts(self) -> Iterator[Tensors]:
        """In turn, the cooled identity's image of a random ket, and a cooled mean-field state.

        The two err differently. The identity favours no symmetry sector. But its truncation favours
        the phase with more entropy or less entanglement, such as the rung singlets of a ladder.
        """
        beta, rng = 4 * _COOLING_STEPS / (self._strength() or math.inf), np.random.default_rng(0)
        cooled = partial(self._cooled, beta, _COOLING_STEPS, STRANG, _BONDS[0])
        root = _purification(cooled())
        for attempt, ordered in enumerate(self._mean_field_states()[: _STARTS // 2]):
            # Near an eigenstate of X on each spin, or of Z.
            angles = np.pi / 2 * rng.integers(2, size=len(root)) + np.pi / 4 * (1 - attempt % 2)
            angles += rng.normal(size=len(root)) / 10
            yield _image(root, np.transpose([np.cos(angles), np.sin(angles)]))
            yield cooled([t + rng.normal(size=t.shape) / 10 for t in ordered]).matrix_product()

    def _mean_field_states(self) -> list[Tensors]:
        """The product states that one sweep makes of all spins along each axis, lowest first."""
        axes = [ket for pauli in PAULIS[1:] for ket in np.linalg.eigh(pauli)[1].T]
        uniform = ([ket.reshape(1, 2, 1)] * len(self.line) for ket in axes)
        found = [self._swept(each, 1)[0] for each in uniform]
        return sorted(found, key=lambda ket: element(ket, ket, self._operator).real)

    def _lowest_from(self, tensors: Tensors) -> Equilibrium:
        """Sweep at ever larger bonds, until that changes nothing.

        Means that move while the energy hardly does are drifting among close levels. That is no
        sign of entanglement, so such a state comes back with its large error.
        """
        energy, state = self._settled(tensors, _BONDS[0])
        for bond in _BONDS[1:]:
            coarser_energy, before = energy, self.work.spent
            energy, state = self._settled(state.tensors, bond)
            aim = self._allowed if self.work.spent - before > _SLOW_BOND else self._accuracy
            if state.error_bound <= aim or coarser_energy - energy <= self._flat:
                return state
            if bond > _BONDS[1] and state.error_bound > self._tolerance:
                break
        if coarser_energy - energy > self._closeness:
            raise _too_entangled(state.error_bound, self._tolerance)
        return state

    def _settled(self, tensors: Tensors, bond: int) -> tuple[float, Equilibrium]:
        """The energy and the state once either is still. Its error is how far the means moved."""
        tensors, energy = isometric(tensors, bond, self._cutoff), math.inf
        first = means = self.means(tensors)
        for _ in range(_SWEEPS):
            higher, earlier, before = energy, means, self.work.spent
            tensors, energy, cut = self._swept(tensors, bond)
            is_slow = self.work.spent - before > _SLOW_SWEEP
            is_too_small = is_slow and _CHANGE_A_CUT * cut > self._tolerance
            if is_too_small and bond > _BONDS[0]:
                raise _too_entangled(_CHANGE_A_CUT * cut, self._tolerance)
            drift = np.abs((means := self.means(tensors)) - earlier).max()
            if is_too_small or drift <= self._accuracy / 4 or higher - energy <= self._flat:
                break
        error = max(np.abs(means - first).max() + drift, self._accuracy / 4)
        return energy, Equilibrium(tensors, means, float(error))

    def _swept(self, tensors: Tensors, bond: int) -> tuple[Tensors, float, float]:
        return swept(tensors, self._operator, bond, self._cutoff, self._flat, self.work)

    @cached_property
    def _operator(self) -> Tensors:
        placed = {pauli.moved(self._frame.places): size for pauli, size in self._terms.items()}
        return operator_tensors(placed, len(self.line))


def _image(root: Tensors, kets: np.ndarray) -> Tensors:
    """What the operator of a purification makes of a product state, with a row for each spin."""
    return [ket @ t.reshape(len(t), 2, 2, -1) for t, ket in zip(root, kets, strict=True)]


def _log_squared_norm(tensors: Tensors) -> float:
    value, log_scale = overlap(tensors, tensors)
    return log_scale if value else -math.inf


def _too_entangled(error: float, tolerance: float) -> limits.LimitError:
    return limits.LimitError(
        f"The state is too entangled for a line: truncation still changes it by {error:.1e}, and "
        f"the tolerance is {tolerance:.1e}. {OUT_OF_REACH}"
    )


def _purification(root: Network) -> Tensors:
    """An operator's matrix elements, from its Pauli coefficients."""
    return [PAULIS.reshape(4, 4).T @ tensor for tensor in root.matrix_product()]
