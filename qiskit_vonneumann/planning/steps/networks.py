"""Steps for long Pauli strings, each sweep of which is one Clifford network.

Terms that flip the same qubits stay together. In a molecule they are the parts of one excitation,
and their sum conserves the particles where each alone does not.

The diagonal terms D of such a Hamiltonian are usually far larger than the rest V. Applying V at the
Gauss points of D's evolution then removes the errors of first order in V, up to high order in the
step (Laskar and Robutel, Celest. Mech. Dyn. Astron. 80, 39 (2001)). D stands at both ends of each
sweep for that.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...algebra.network import TURN, Step, network
from ...algebra.pauli import PauliString, joint_support
from ...device.routing import ANY_ANGLE
from ...problem.hamiltonian import Hamiltonian
from .candidates import Candidate, StepOptions
from .rules import RuleMaker, StepRule, Sweeps, following, marks_of, sweep_columns, swept

# A network couples distant qubits and is deep, so it must save this much over separate ladders.
_HANDICAP = 1.15
# Attempts at a network, of which the cheapest is kept: about this many strings in all, up to a cap.
_EFFORT = 1500
_ATTEMPTS = 4
# Beyond this many strings times qubits, one attempt takes over a minute.
_LARGEST = 400_000
_GAUSS_POINTS = (2, 4)


def network_candidates(hamiltonian: Hamiltonian, options: StepOptions) -> Iterator[Candidate]:
    """Symmetric formulas on a network, if some strings are on more than two qubits."""
    paulis = hamiltonian.paulis
    long = sum(len(pauli.qubits) > 2 for pauli in paulis)
    # Each long string takes at least one CX in each of two sweeps.
    if (
        not long
        or 2 * long >= options.budget
        or len(paulis) * len(joint_support(paulis)) > _LARGEST
    ):
        return
    diagonal = [k for k, pauli in enumerate(paulis) if not pauli.x]
    others = _flip_groups(paulis)
    if diagonal:
        sweep = _Sweep.of(hamiltonian, [[diagonal], others, [diagonal]])
        for count in _GAUSS_POINTS:
            points, weights = np.polynomial.legendre.leggauss(count)
            yield sweep.candidate(Sweeps(2, tuple(weights / 2)), (points + 1) / 2)
    sweep = _Sweep.of(hamiltonian, [others, [diagonal]] if diagonal else [others])
    for sweeps in options.formulas:
        if sweeps.order > 1:
            yield sweep.candidate(sweeps)


def _flip_groups(paulis: Sequence[PauliString]) -> list[list[int]]:
    """The terms that are not diagonal, by the qubits that they flip, in sets that commute."""
    groups: dict[tuple[int, int], list[int]] = {}
    for index, pauli in enumerate(paulis):
        if pauli.x:
            groups.setdefault((pauli.x, pauli.conjugate_sign), []).append(index)
    return list(groups.values())


@dataclass(frozen=True, eq=False)
class _Sweep:
    """A network, and the Hamiltonian's terms in the order in which it rotates about them."""

    hamiltonian: Hamiltonian
    steps: list[Step]
    order: tuple[PauliString, ...]

    @classmethod
    def of(cls, hamiltonian: Hamiltonian, layers: list[list[list[int]]]) -> _Sweep:
        # A term that stands in two layers is two strings of the network.
        paulis = [hamiltonian.paulis[k] for layer in layers for group in layer for k in group]
        numbers = iter(range(len(paulis)))
        numbered = [[[next(numbers) for _ in group] for group in layer] for layer in layers]
        seeds = range(int(np.clip(_EFFORT // len(paulis), 1, _ATTEMPTS)))
        steps = min((network(paulis, numbered, seed) for seed in seeds), key=len)
        return cls(hamiltonian, steps, tuple(paulis[s.term] for s in steps if s.term != TURN))

    def candidate(self, sweeps: Sweeps, points: np.ndarray | None = None) -> Candidate:
        maker = partial(following, self.order, partial(_term_by_term, sweeps, points))
        built = partial(self._built, maker, len(sweeps.shares))
        return Candidate("networks", sweeps, maker, built, _HANDICAP)

    def _built(self, maker: RuleMaker, count: int) -> StepRule:
        """The maker's rotations, as the network makes them, with its quarter turns between."""
        rule = maker(self.hamiltonian)
        steps = [step for sweep in range(count) for step in self.steps[:: (-1) ** sweep]]
        turns = np.array([step.term == TURN for step in steps])
        signs = np.array([step.sign for step in steps])
        quarters = np.repeat(np.pi / 4 * (-1.0) ** np.arange(count), len(self.steps))

        def angles(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
            found = np.tile(quarters, (len(starts), 1))
            found[:, ~turns] = rule.angles(starts, ends) * signs[~turns]
            return found

        return StepRule(
            tuple(step.pauli for step in steps),
            angles,
            rule.order,
            fixed=np.where(turns, quarters, ANY_ANGLE),
        )


def _term_by_term(sweeps: Sweeps, points: np.ndarray | None, hamiltonian: Hamiltonian) -> StepRule:
    """Every term in every sweep. With ``points``, the diagonal ones bring each sweep to its own."""
    paulis, count = hamiltonian.paulis, len(sweeps.shares)
    marks = marks_of(sweeps.shares)
    terms, begins, stops = columns = sweep_columns(len(paulis), count, 0, 0)
    if points is not None:
        # Each diagonal term stands twice in a sweep: first up to the point, and then on from it.
        marks = np.append(marks, points)
        seen: set[tuple[PauliString, int]] = set()
        for place, (term, sweep) in enumerate(zip(terms.tolist(), begins.tolist(), strict=True)):
            if not paulis[term].x:
                side = begins if (paulis[term], sweep) in seen else stops
                side[place] = count + 1 + sweep
                seen.add((paulis[term], sweep))
    angles = partial(swept, hamiltonian.drive, marks, columns)
    return StepRule(tuple(paulis[k] for k in terms), angles, sweeps.order)
