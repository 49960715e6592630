"""The means of Pauli strings and projectors after some stages, by the cheapest simulation."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cache

import numpy as np

from .. import limits
from ..algebra.matrices import pauli_coefficients
from ..algebra.pauli import PauliString, Term
from ..problem.states import State
from ..schedule.stages import Leg, Noise, stages_in
from .compiler import Compiler, Frame, circuit_stages
from .cone import light_cones
from .convergence import BoundedMeans, NetworkMeans, gates_a_spin
from .dense import Dense, gate_work
from .work import SECOND, OutOfWorkError, Work

# Under this work, nothing is gained by looking for a cheaper way.
_TRIVIAL_WORK = 0.3 * SECOND
# The least work of a gate in a network, over the two runs that must agree.
_NETWORK_GATE_WORK = 5e-4 * SECOND

# The terms whose means come from each set of spins.
_TermsBySpins = dict[tuple[int, ...], list[Term]]


class MeanSimulator:
    """Follows one initial state through any legs, for the means of some distinct terms.

    It holds the terms' light cones as dense states, which are exact, or as one tensor network
    where that takes less work. The ``watched`` terms are only estimated. Once the ``work`` is
    spent, it raises ``OutOfWorkError``.
    """

    def __init__(
        self,
        state: State,
        terms: Sequence[Term],
        tolerance: float,
        work: Work,
        watched: Sequence[Term] = (),
    ) -> None:
        self._state, self._terms, self._followed = state, terms, [*terms, *watched]
        circuit = state.circuit if state.noisy is None else state.noisy
        self.opening = [] if circuit is None else list(circuit_stages(circuit))
        self.width, self._work = math.prod(state.dims).bit_length() - 1, work
        self.network: NetworkMeans | None = None
        if state.given is None:
            self.network = NetworkMeans(self.opening, terms, watched, tolerance, work)
        self.dense_start = cache(self._dense_start)
        self._legs: Sequence[Leg] = ()

    def means(self, legs: Sequence[Leg], *, with_evidence: bool = True) -> BoundedMeans:
        """The means after each leg. A network that cannot vouch for them yields to dense states."""
        if network := self._network_for(legs):
            if self._dense_work > self._work.left:
                return network.converged(with_evidence)
            # The search for a bond is repaid by later runs, so it may cost more than one dense run.
            allowed = min(2 * self._dense_work, self._work.left - self._dense_work)
            with suppress(OutOfWorkError), self._work.at_most(allowed):
                if not (found := network.converged(with_evidence)).caution:
                    return found
            self.network = None
        return BoundedMeans(self._dense_means()[:, : len(self._terms)], np.zeros(len(legs)))

    def means_or_backwards(self, legs: Sequence[Leg]) -> BoundedMeans:
        """As :meth:`means`. But if a network loses the state, the terms first go backwards.

        That serves where they lose next to nothing, as near a Clifford circuit.
        """
        network = self._network_for(legs)
        if network and self._dense_work > self._work.left and network.loss() > 1:
            found = network.backwards(0, self._work.left / 2, all_or_none=True)
            if not np.isnan(found.values).any():
                return found
        return self.means(legs)

    def estimate(self, legs: Sequence[Leg]) -> np.ndarray:
        """The means of the terms and the watched ones, by a network at its latest bond if any."""
        network = self._network_for(legs)
        return network.estimate() if network else self._dense_means()

    def loss(self, legs: Sequence[Leg]) -> float:
        """The amplitude that an estimate has lost to truncation, near any one place."""
        network = self._network_for(legs)
        return network.loss() if network else 0.0

    def _network_for(self, legs: Sequence[Leg]) -> NetworkMeans | None:
        """Make ready for these legs, and return the network unless dense states are to serve."""
        if legs is not self._legs:
            self._legs, self._mixed, self._exact = legs, self.is_mixed(legs), np.zeros(0)
            self._cones, spins = self._cheapest_cones()
            self._dense_work = self._work_on(self._cones)
            network_work = _NETWORK_GATE_WORK * gates_a_spin(legs, self.width) * len(spins)
            self._is_dense = self._dense_work <= max(_TRIVIAL_WORK, network_work)
            if self.network and not self._is_dense:
                self.network.lay_out(legs, spins, self._mixed)
        return None if self._is_dense else self.network

    def _cheapest_cones(self) -> tuple[_TermsBySpins, Sequence[int]]:
        """All spins, the terms' joint light cone, or one cone for each. Also the spins in them."""
        spins, apart = tuple(range(self.width)), _TermsBySpins()
        is_one_ket = self._state.given is not None and self._state.is_pure  # A part would be mixed.
        if is_one_ket or self._work_on([spins]) <= _TRIVIAL_WORK:
            return {spins: self._followed}, spins
        cones = light_cones(self._followed, self.opening, self._legs, self.width)
        for term, cone in zip(self._followed, cones, strict=True):
            apart.setdefault(cone, []).append(term)
        joint = {(spins := tuple(sorted(set().union(*apart)))): self._followed}
        is_trivial = self._work_on(joint) <= _TRIVIAL_WORK
        return joint if is_trivial else min(joint, apart, key=self._work_on), spins

    def _work_on(self, cones: Iterable[Sequence[int]]) -> float:
        widths = [len(spins) for spins in cones]
        if max(widths) * (1 + self._mixed) > limits.SIMULATED_QUBITS:
            return math.inf
        each = sum(width * gate_work(width, self._mixed) for width in widths)
        return gates_a_spin(self._legs, self.width) * each

    def is_mixed(self, legs: Sequence[Leg]) -> bool:
        """Whether the state is a density matrix at any time."""
        return not self._state.is_pure or any(isinstance(s, Noise) for s in stages_in(legs))

    def _dense_start(self, spins: tuple[int, ...], mixed: bool) -> Dense:
        compiler = Compiler(Frame(spins), mixed, fused=True)
        if self._state.given is None:
            return Dense.zero(compiler, self._work).after(self.opening)
        held = self._state.on(spins)
        if not mixed:
            return Dense(held[:, None] + 0j, compiler, self._work)
        matrix = np.outer(held, held.conj()) if held.ndim == 1 else held
        return Dense(pauli_coefficients(matrix[None]), compiler, self._work)

    def _dense_means(self) -> np.ndarray:
        if not self._exact.size:
            self._work.require(self._dense_work)
            start_on = self.dense_start if len(self._cones) == 1 else self._dense_start
            columns: dict[Term, np.ndarray] = {}
            for spins, terms in self._cones.items():
                states = start_on(spins, self._mixed).follow(self._legs)
                rows = [state.means(terms) for state in states]
                columns.update(zip(terms, np.transpose(rows), strict=True))
            self._exact = np.transpose([columns[term] for term in self._followed])
        return self._exact


def spin_axes(spins: Sequence[int]) -> tuple[PauliString, ...]:
    """X, Y and Z of each spin."""
    return tuple(PauliString.on(letter, [spin]) for spin in spins for letter in "XYZ")
