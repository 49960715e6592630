"""Steps in the interaction picture of the fields, whose strength then costs next to nothing.

Let F(b, a) be the propagator of the one-qubit terms, and U_l(b, a) that of those terms and the
bonds of layer l, which share no qubits. Seen from the frame of the fields at the time r, the layer
alone acts as F(r, b)·U_l(b, a)·F(a, r). That is one exact gate for each bond, and a formula sweeps
through these. The method is THRIFT, by Bosse et al., arXiv:2403.08729.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from ...algebra.cartan import PAIR_AXES, euler_angles, euler_axes, pair_angles
from ...algebra.majorana import chain_planes
from ...algebra.matrices import NEGLIGIBLE, dagger
from ...algebra.pauli import PauliString, joint_support, localized
from ...device.routing import ANY_ANGLE
from ...device.track import by_pair
from ...device.walks import Pair, matchings
from ...problem.hamiltonian import Hamiltonian
from ...schedule.flow import Flow
from .candidates import Candidate, StepOptions
from .rules import RuleMaker, StepRule, Sweeps, marks_of, sweep_columns

# These steps have more one-qubit gates, so a tie goes to plain ones.
_HANDICAP = 1.02
# All bonds together are integrated to this share of the tolerance, or as well as rounding allows.
# Couplings under ten times a bond's accuracy are taken as zero.
_ACCURACY_SHARE = 1e-5


def interaction_candidates(hamiltonian: Hamiltonian, options: StepOptions) -> Iterator[Candidate]:
    """Formulas on layers of exact bonds, for a Hamiltonian of fields and two-qubit couplings."""
    if {len(pauli.qubits) for pauli in hamiltonian.paulis} != {1, 2}:
        return
    largest, *others = matchings(sorted(by_pair(hamiltonian.paulis)))
    if not others:
        return
    layers = [*others, largest]  # The two largest go at the ends, where they merge.
    # Where a bond and its fields are free fermions, one of the three couplings vanishes.
    free = {
        PauliString.on("ZZ", pair)
        for pair, terms in _bond_terms(hamiltonian.paulis).items()
        if chain_planes([hamiltonian.paulis[k] for k in terms]) is not None
    }

    def built(maker: RuleMaker) -> StepRule:
        rule = maker(hamiltonian)
        return replace(rule, fixed=np.where([p in free for p in rule.paulis], 0, ANY_ANGLE))

    accuracy = max(_ACCURACY_SHARE * options.tolerance / sum(map(len, layers)), NEGLIGIBLE)
    pictures = cache(partial(_Picture, accuracy))
    for sweeps in options.formulas:
        maker = partial(_rule, pictures, layers, sweeps)
        yield Candidate("interaction picture", sweeps, maker, partial(built, maker), _HANDICAP)


def _bond_terms(paulis: Sequence[PauliString]) -> dict[Pair, list[int]]:
    """For each coupled pair, its couplings and the fields on both of its qubits."""
    on: dict[Pair, list[int]] = {}
    for index, pauli in enumerate(paulis):
        on.setdefault(pauli.qubits, []).append(index)
    return {
        pair: terms + on.get(pair[:1], []) + on.get(pair[1:], [])
        for pair, terms in on.items()
        if len(pair) == 2
    }


class _Picture:
    """The flows of one Hamiltonian's fields, and of each bond with its fields."""

    def __init__(self, accuracy: float, hamiltonian: Hamiltonian) -> None:
        self.accuracy, self._hamiltonian = accuracy, hamiltonian
        self.qubits = joint_support(hamiltonian.paulis)
        self.terms: dict[Pair, list[int]] = {(qubit,): [] for qubit in self.qubits}
        for index, pauli in enumerate(hamiltonian.paulis):
            if len(pauli.qubits) == 1:
                self.terms[pauli.qubits].append(index)
        self.terms |= _bond_terms(hamiltonian.paulis)
        self._flows: dict[Pair, Flow] = {}

    def propagators(self, qubits: Pair, times: np.ndarray) -> np.ndarray:
        """From the earliest of the times to each of them, in an array of their shape."""
        if not self.terms[qubits]:
            return np.tile(np.eye(2), (*times.shape, 1, 1))
        if qubits not in self._flows:
            part = self._hamiltonian.select(self.terms[qubits])
            small = localized(part.paulis, qubits), 1, len(qubits)
            self._flows[qubits] = Flow.of_paulis(small, part.drive, self.accuracy)
        distinct, places = np.unique(times, return_inverse=True)
        return self._flows[qubits].at(distinct, distinct[0])[places.reshape(times.shape)]


def _rule(
    pictures: Callable[[Hamiltonian], _Picture],
    layers: list[list[Pair]],
    sweeps: Sweeps,
    hamiltonian: Hamiltonian,
) -> StepRule:
    picture, marks = pictures(hamiltonian), marks_of(sweeps.shares)
    layers = [[pair for pair in layer if pair in picture.terms] for layer in layers]
    runs = sweep_columns(len(layers), len(sweeps.shares), 1, 1).T.tolist()
    bonds = [[p.moved(pair) for pair in layers[layer] for p in PAIR_AXES] for layer, _, _ in runs]
    # The fields act before the last layer, which is then in the frame of the next step.
    paulis = [p for run in bonds[:-1] for p in run] + euler_axes(*picture.qubits) + bonds[-1]

    def joined(previous: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """The first layer reaches back to where the last layer of the previous step began."""
        lead = previous + marks[runs[-1][1]] * (starts - previous)
        times = np.column_stack([starts[:, None] + np.outer(ends - starts, marks), lead])
        return _angles(picture, layers, runs, times)

    seam = len(bonds[0]) if len(sweeps.shares) > 1 else 0
    return StepRule(tuple(paulis), lambda a, b: joined(a, a, b), sweeps.order, seam, joined)


def _angles(
    picture: _Picture, layers: list[list[Pair]], runs: list[list[int]], times: np.ndarray
) -> np.ndarray:
    """``times`` has a row for each step: its marks, and then where its first layer begins."""
    end, lead = times.shape[1] - 2, times.shape[1] - 1
    fields = {qubit: picture.propagators((qubit,), times) for qubit in picture.qubits}
    frames, inside = {}, {}
    for pair in (pair for layer in layers for pair in layer):
        both = np.einsum("...ab,...cd->...acbd", fields[pair[1]], fields[pair[0]])
        frames[pair] = both.reshape(*times.shape, 4, 4)
        inside[pair] = dagger(frames[pair]) @ picture.propagators(pair, times)
    gates = []
    for index, (layer, begin, stop) in enumerate(runs):
        reference = end if index == len(runs) - 1 else 0
        for pair in layers[layer]:
            frame = frames[pair][:, reference]
            moved = inside[pair][:, stop] @ dagger(inside[pair][:, begin if index else lead])
            gates.append(frame @ moved @ dagger(frame))
    stack = np.reshape(np.swapaxes(gates, 0, 1) if gates else [], (-1, 4, 4))
    bonds = pair_angles(stack, 10 * picture.accuracy).reshape(len(times), -1)
    turns = [euler_angles(f[:, end] @ dagger(f[:, 0])) for f in fields.values()]
    last = bonds.shape[1] - len(PAIR_AXES) * len(layers[runs[-1][0]])
    return np.hstack([bonds[:, :last], *turns, bonds[:, last:]])
