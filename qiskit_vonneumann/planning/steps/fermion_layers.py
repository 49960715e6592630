"""Steps in which all of the hopping is one exact layer of free fermions.

Under Jordan and Wigner's mapping, hoppings of any range and fields along Z are bilinear in the
modes. Together they take N(N − 1) CX on N sites, with no error among them and no strings between
the sites. A formula then alternates that layer with the interactions alone.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from ...algebra.majorana import is_bilinear, matchgate_turns, wigner_planes
from ...algebra.matrices import NEGLIGIBLE
from ...algebra.pauli import commuting_prefix, joint_support
from ...problem.hamiltonian import Hamiltonian
from ...schedule.channels import disjoint_parts
from ..exact.fermions import Modes
from .candidates import Candidate, StepOptions
from .rules import StepRule, Sweeps, following, marks_of, sweep_columns

# On more sites the layer costs more than the steps that it could save.
_MOST_SITES = 12


def fermion_candidates(hamiltonian: Hamiltonian, options: StepOptions) -> Iterator[Candidate]:
    """Symmetric formulas on a layer of hopping and one of commuting interactions."""
    hopping, others = _split(hamiltonian)
    if not hopping or not others.paulis or commuting_prefix(others.paulis) < len(others.paulis):
        return
    if max(len(joint_support(part.paulis)) for part in hopping) > _MOST_SITES:
        return
    kept = hamiltonian.paulis
    for sweeps in options.formulas:
        if sweeps.order > 1:
            maker = partial(following, kept, partial(_rule, sweeps))
            built = partial(maker, hamiltonian)
            yield Candidate("free-fermion layers", sweeps, maker, built, is_global=True)


def _split(hamiltonian: Hamiltonian) -> tuple[list[Hamiltonian], Hamiltonian]:
    """The bilinear terms of each set of sites that hopping connects, and the other terms."""
    paulis = hamiltonian.paulis
    bilinear = [k for k, pauli in enumerate(paulis) if is_bilinear(pauli)]
    parts = [
        [bilinear[k] for k in part] for part in disjoint_parts([paulis[k].qubits for k in bilinear])
    ]
    parts = [part for part in parts if any(paulis[k].x for k in part)]
    others = sorted(set(range(len(paulis))).difference(*parts))
    return [hamiltonian.select(part) for part in parts], hamiltonian.select(others)


def _rule(sweeps: Sweeps, hamiltonian: Hamiltonian) -> StepRule:
    """The interactions are the head of each sweep, and the hopping its tail."""
    hopping, others = _split(hamiltonian)
    marks = marks_of(sweeps.shares)
    runs = sweep_columns(2, len(sweeps.shares), 1, 1).T.tolist()
    chains = [_Chain(part) for part in hopping]
    layers = others.paulis, tuple(pauli for chain in chains for pauli in chain.paulis)

    def angles(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        times = starts[:, None] + np.outer(ends - starts, marks)
        found = []
        for is_hopping, begin, stop in runs:
            stretch = times[:, begin], times[:, stop]
            if is_hopping:
                found += [chain.angles(*stretch) for chain in chains]
            else:
                found.append(others.drive.integrals(*stretch))
        return np.hstack(found)

    paulis = tuple(pauli for layer, _, _ in runs for pauli in layers[layer])
    return StepRule(paulis, angles, sweeps.order, len(others.paulis))


class _Chain:
    """The exact evolution of one connected set of sites."""

    def __init__(self, hamiltonian: Hamiltonian) -> None:
        planes, size = wigner_planes(hamiltonian.paulis), 2 * len(joint_support(hamiltonian.paulis))
        assert planes is not None
        self._modes = Modes(hamiltonian, planes, size, NEGLIGIBLE)
        self.paulis = self._modes.factored(np.eye(size), matchgate_turns)[0].paulis

    def angles(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """A row for each stretch, which may run backwards. Equal ones are factored once."""
        rotations = self._modes.flow.between(np.minimum(starts, ends), np.maximum(starts, ends))
        rows: list[np.ndarray] = []
        for index, rotation in enumerate(rotations):
            if index and np.abs(rotation - rotations[index - 1]).max() < NEGLIGIBLE / 10:
                rows.append(rows[-1])
                continue
            turn = rotation if ends[index] >= starts[index] else rotation.T
            rows.append(self._modes.factored(turn, matchgate_turns)[0].angles)
        return np.array(rows)
