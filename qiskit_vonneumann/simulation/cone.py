"""Light cones: what an operator can feel, through a circuit or under a Hamiltonian."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import reduce
from operator import or_

import numpy as np

from ..algebra.closure import anticommutation
from ..algebra.matrices import SPAN_ROUNDING
from ..algebra.pauli import PauliString, Term
from ..problem.hamiltonian import Hamiltonian
from ..schedule.stages import Flip, Leg, Rotations, Stage

# Envelopes are scaled by their scanned peak, and may pass it between the points.
_OVERSHOOT = 1.1
# The series of the bound is summed until its terms are this share of the allowance. It spreads by
# one term of the Hamiltonian for each power, and is given up as useless well after it has crossed.
_CONVERGED = 1e-6
_POWERS_A_TERM = 10
_SPARE_POWERS = 2000
_OVERFLOW = 1e100


class Cones:
    """Follows terms back through stages, all at once.

    Bit k of ``x[q]`` is set once term k may have an X or a Y on spin q, and that of ``z[q]`` once
    it may have a Y or a Z.
    """

    def __init__(self, terms: Iterable[Term] = ()) -> None:
        self.x, self.z = defaultdict[int, int](int), defaultdict[int, int](int)
        for index, term in enumerate(terms):
            self.spread(term, 1 << index)

    def spread(self, operator: Term, terms: int) -> None:
        """The terms in this mask take in an operator's letters."""
        for spin in operator.qubits:
            self.x[spin] |= terms * (operator.x >> spin & 1)
            self.z[spin] |= terms * (operator.z >> spin & 1)

    def fill(self, spins: Iterable[int], terms: int) -> None:
        """The terms in this mask may have any letter on these spins."""
        for spin in spins:
            self.x[spin] |= terms
            self.z[spin] |= terms

    def on(self, spin: int) -> int:
        """The mask of the terms that have reached a spin."""
        return self.x[spin] | self.z[spin]

    def felt(self, stage: Stage) -> Stage | None:
        """Go back through one stage, and return the part of it that any term feels."""
        if isinstance(stage, Rotations):
            return self._felt_rotations(stage)
        terms = reduce(or_, map(self.on, stage.spins), 0)
        if not isinstance(stage, Flip):  # A flip only shrinks a string.
            self.fill(stage.spins, terms)
        return stage if terms else None

    def _felt_rotations(self, stage: Rotations) -> Rotations:
        kept = []
        for index in np.flatnonzero(stage.angles)[::-1].tolist():
            pauli, terms = stage.paulis[index], 0
            for letter, spin in zip(pauli.letters, pauli.qubits, strict=True):
                terms |= self.z[spin] * (letter != "Z") | self.x[spin] * (letter != "X")
            if terms:
                self.spread(pauli, terms)
                kept.append(index)
        kept.reverse()
        return Rotations(tuple(stage.paulis[k] for k in kept), stage.angles[kept])


def light_cones(
    terms: Sequence[Term], opening: Sequence[Stage], legs: Sequence[Leg], width: int
) -> list[tuple[int, ...]]:
    """For each term, the spins that it feels at any time, back to before the ``opening``."""
    spins, every = range(width), (1 << len(terms)) - 1

    def through(cones: Cones, stages: Sequence[Stage]) -> Cones:
        for stage in reversed(stages):
            if all(cones.on(spin) == every for spin in spins):
                break
            cones.felt(stage)
        return cones

    start, trunk = Cones(), Cones()
    for leg in reversed(legs):
        branch = through(Cones(terms), leg.branch)
        for spin in spins:
            trunk.x[spin] |= branch.x[spin]
            trunk.z[spin] |= branch.z[spin]
        through(trunk, leg.trunk)
        for spin in spins:  # The opening must leave these spins in their true state.
            start.fill([spin], trunk.on(spin))
        trunk = Cones() if leg.restarts else trunk
    masks = list(map(through(start, opening).on, spins))
    return [tuple(q for q in spins if masks[q] >> k & 1) for k in range(len(terms))]


def felt_terms(
    hamiltonian: Hamiltonian,
    operator: Mapping[PauliString, float],
    times: np.ndarray,
    allowance: float,
) -> Iterator[list[int]]:
    """The terms to keep at each time, by a Lieb–Robinson bound on the commutation graph.

    The commutator of a(t) with term k is at most 2c_k, where dc/dt = 2·adjacency·(rates·c). A term
    that is left out changes a(t) by at most its angle times that commutator.
    """
    count = len(hamiltonian.paulis)
    if not count:
        yield from ([] for _ in times)
        return
    adjacency = anticommutation([*hamiltonian.paulis, *operator])
    squares = np.square(list(operator.values()))
    start = np.sqrt(adjacency[:count, count:] @ squares / squares.sum())
    adjacency = adjacency[:count, :count]
    rates = _OVERSHOOT * np.abs(hamiltonian.drive.weights).sum(axis=1)
    for time in times:
        bound, term = start.copy(), start
        for power in range(1, _POWERS_A_TERM * count + _SPARE_POWERS):
            term = (adjacency @ (2 * time * rates * term) / power).clip(max=_OVERFLOW)
            bound += term
            if (term <= _CONVERGED * allowance).all():
                break
        else:
            bound[:] = 1
        effects = 2 * time * rates * bound.clip(max=1)
        ascending = np.argsort(effects, kind="stable")
        # Cutting at a value, not a rank, treats the equal terms of one bond alike.
        too_much = np.cumsum(effects[ascending]) > allowance
        cut = effects[ascending][too_much.argmax()] if too_much.any() else np.inf
        yield np.flatnonzero(effects >= cut * (1 - SPAN_ROUNDING)).tolist()
