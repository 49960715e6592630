"""A system of terms and jumps: its parts, and the dense Lindblad propagator of a few levels."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import rustworkx as rx

from ..algebra.closure import components
from ..algebra.matrices import dagger, flattened
from ..algebra.pauli import PauliString, joint_support, localized
from ..problem.drive import Drive
from ..problem.hamiltonian import Hamiltonian
from ..problem.lindblad import Jumps
from .flow import Flow


def lindblad_flow(
    terms: np.ndarray, drive: Drive, jumps: np.ndarray, rates: Drive, accuracy: float
) -> Flow:
    """The flow of the Lindblad equation, for stacks of Hermitian terms and of jump operators."""
    one = np.eye(terms.shape[-1])
    # One matrix for each envelope takes far less room than one for each term.
    generators = [
        -1j * (np.kron(one, matrix) - np.kron(matrix.T, one))
        for matrix in np.tensordot(drive.weights.T, terms, 1)
    ]
    for jump in jumps:
        decay = dagger(jump) @ jump
        generators.append(
            np.kron(jump.conj(), jump) - (np.kron(one, decay) + np.kron(decay.T, one)) / 2
        )
    both = Drive(np.eye(len(drive.envelopes)), drive.envelopes).stacked(rates)
    return Flow(np.reshape(generators, (len(generators), -1)), both, accuracy)


@dataclass(frozen=True, eq=False)
class OpenSystem:
    """A Hamiltonian on qubits, and jump operators as Pauli terms with the drive of their rates."""

    hamiltonian: Hamiltonian
    jumps: tuple[dict[PauliString, complex], ...]
    rates: Drive
    families: tuple[int, ...] | None = None

    @classmethod
    def of(cls, hamiltonian: Hamiltonian, jumps: Jumps) -> OpenSystem:
        """The system of a checked problem. A multiple of the identity is no jump at all."""
        terms = [{p: c for p, c in jump.terms().items() if c} for jump in jumps.operators]
        system = cls(hamiltonian, tuple(terms), jumps.rates, jumps.families)
        acting = [index for index, support in enumerate(system.supports) if support]
        return system.select(range(len(hamiltonian.paulis)), acting)

    @classmethod
    def closed(cls, hamiltonian: Hamiltonian) -> OpenSystem:
        """The system with no jumps."""
        return cls(hamiltonian, (), Drive(np.zeros((0, 1))))

    @cached_property
    def supports(self) -> list[tuple[int, ...]]:
        """The qubits of each jump, and of those that it must act together with."""
        families = self.families or range(len(self.jumps))
        strings: dict[int, list[PauliString]] = {}
        for family, jump in zip(families, self.jumps, strict=True):
            strings.setdefault(family, []).extend(jump)
        return [joint_support(strings[family]) for family in families]

    @property
    def spins(self) -> tuple[int, ...]:
        """The spins that any term or jump acts on."""
        return joint_support([*self.hamiltonian.paulis, *(p for jump in self.jumps for p in jump)])

    @cached_property
    def flips(self) -> list[bool]:
        """Whether each jump is one Pauli string, by itself."""
        sizes = Counter(self.families or ())
        families = self.families or range(len(self.jumps))
        return [len(j) == 1 and sizes[f] <= 1 for j, f in zip(self.jumps, families, strict=True)]

    @cached_property
    def strings(self) -> Hamiltonian:
        """The terms and then the jumps' strings, each as strong as the turning that it causes."""
        paulis = tuple(pauli for jump in self.jumps for pauli in jump)
        owners = [index for index, jump in enumerate(self.jumps) for _ in jump]
        sizes = [
            abs(c) * sum(map(abs, jump.values())) for jump in self.jumps for c in jump.values()
        ]
        rates = self.rates.select(owners)
        rates = Drive(rates.weights * np.reshape(sizes, (-1, 1)), rates.envelopes)
        drive = self.hamiltonian.drive.stacked(rates) if paulis else self.hamiltonian.drive
        return Hamiltonian(self.hamiltonian.paulis + paulis, drive)

    def decay(self, end: float) -> float:
        """Roughly how many times the strongest jump has acted by this time."""
        areas = self.strings.drive.areas(np.zeros(1), np.array([end]))[0]
        return 2 * float(areas[len(self.hamiltonian.paulis) :].max(initial=0))

    def parts(self) -> list[OpenSystem]:
        """The systems on separate qubits."""
        count = len(self.hamiltonian.paulis)
        groups = disjoint_parts([pauli.qubits for pauli in self.hamiltonian.paulis] + self.supports)
        return [
            self.select([k for k in group if k < count], [k - count for k in group if k >= count])
            for group in groups
        ]

    def nearest(self, qubits: Iterable[int], count: int) -> set[int]:
        """These qubits and those that they are coupled to, ring by ring, up to so many in all."""
        supports = {pauli.qubits for pauli in self.hamiltonian.paulis} | {*self.supports}
        found = set(qubits)
        while len(found) < count:
            ring = {q for each in supports if not found.isdisjoint(each) for q in each} - found
            if not ring:
                break
            found.update(sorted(ring)[: count - len(found)])
        return found

    def within(self, qubits: Iterable[int]) -> OpenSystem:
        """The terms and the jumps that act on these qubits alone."""
        inside = set(qubits).issuperset
        terms = [k for k, pauli in enumerate(self.hamiltonian.paulis) if inside(pauli.qubits)]
        return self.select(terms, [k for k, spins in enumerate(self.supports) if inside(spins)])

    def key(self, qubits: Sequence[int]) -> Hashable:
        """Equal for systems that are the same on their own qubits."""
        jumps = tuple((*localized(jump, qubits), *jump.values()) for jump in self.jumps)
        drives = [(d.weights.tobytes(), d.envelopes) for d in (self.hamiltonian.drive, self.rates)]
        return tuple(localized(self.hamiltonian.paulis, qubits)), jumps, *drives

    def select(self, terms: Sequence[int], jumps: Sequence[int]) -> OpenSystem:
        """The system of some of the terms and some of the jumps."""
        chosen = tuple(self.jumps[index] for index in jumps)
        families = self.families and tuple(self.families[index] for index in jumps)
        return OpenSystem(
            self.hamiltonian.select(terms), chosen, self.rates.select(jumps), families
        )

    def flow(self, qubits: Sequence[int], accuracy: float) -> Flow:
        """The flow on the given qubits, which hold every term and jump."""
        dim = 2 ** len(qubits)

        def matrices(paulis: Sequence[PauliString]) -> np.ndarray:
            rows = flattened(localized(paulis, qubits), len(qubits)).toarray() if paulis else []
            return np.reshape(rows, (-1, dim, dim))

        jumps = [np.tensordot(list(jump.values()), matrices(list(jump)), 1) for jump in self.jumps]
        terms = matrices(self.hamiltonian.paulis)
        return lindblad_flow(terms, self.hamiltonian.drive, np.array(jumps), self.rates, accuracy)


def disjoint_parts(supports: Sequence[Sequence[int]]) -> list[list[int]]:
    """The indices of the supports, grouped so that no two groups share a qubit."""
    graph: rx.PyGraph = rx.PyGraph()
    graph.add_nodes_from(range(len(supports)))
    first: dict[int, int] = {}
    for index, qubits in enumerate(supports):
        graph.add_edges_from_no_data([(first.setdefault(q, index), index) for q in qubits])
    return components(graph)


def blocks_of(paulis: Iterable[PauliString]) -> list[list[int]]:
    """The terms that synthesise together: those on one qubit, or on one pair."""
    blocks: dict[int | PauliString, list[int]] = {}
    for index, pauli in enumerate(paulis):
        blocks.setdefault(pauli.support if len(pauli.qubits) <= 2 else pauli, []).append(index)
    return list(blocks.values())
