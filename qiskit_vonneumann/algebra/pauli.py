"""Pauli strings and projectors as bit masks, and what a sequence of strings has in common."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

LETTERS = "IXYZ"
POWERS_OF_I = (1, 1j, -1, -1j)
_AXES = str.maketrans("+-rl01", "XXYYZZ")


def set_bits(mask: int) -> Iterator[int]:
    """The positions of the ones in a mask, lowest first."""
    while mask:
        lowest = mask & -mask
        yield lowest.bit_length() - 1
        mask ^= lowest


class PauliString(NamedTuple):
    """The Hermitian string i^(x·z) X^x Z^z. Bit q of each mask belongs to qubit q."""

    x: int
    z: int

    @classmethod
    def on(cls, letters: Iterable[str], qubits: Iterable[int]) -> PauliString:
        """The string with these letters on these qubits."""
        x = z = 0
        for letter, qubit in zip(letters, qubits, strict=True):
            x |= (letter in "XY") << qubit
            z |= (letter in "YZ") << qubit
        return cls(x, z)

    @property
    def support(self) -> int:
        """The mask of the qubits that the string acts on."""
        return self.x | self.z

    @property
    def qubits(self) -> tuple[int, ...]:
        """The qubits that the string acts on, lowest first."""
        return _spelled(self)[1]

    @property
    def letters(self) -> str:
        """The letters on :attr:`qubits`."""
        return _spelled(self)[0]

    @property
    def position(self) -> int:
        """The label read as a base-4 number: the string's place in the Pauli basis."""
        return sum(LETTERS.index(p) << 2 * q for p, q in zip(*_spelled(self), strict=True))

    @property
    def conjugate_sign(self) -> int:
        """The sign s in P* = s·P."""
        return -1 if (self.x & self.z).bit_count() % 2 else 1

    def label(self, num_qubits: int) -> str:
        """Qiskit's label, with qubit 0 rightmost."""
        letters = dict(zip(self.qubits, self.letters, strict=True))
        return "".join(letters.get(qubit, "I") for qubit in reversed(range(num_qubits)))

    def moved(self, qubits: Sequence[int] | Mapping[int, int]) -> PauliString:
        """The string with the letter of each qubit q moved to ``qubits[q]``."""
        return PauliString.on(self.letters, [qubits[qubit] for qubit in self.qubits])

    def anticommutes(self, other: PauliString) -> bool:
        """Whether PQ = −QP."""
        return ((self.x & other.z) ^ (self.z & other.x)).bit_count() % 2 == 1

    def times(self, other: PauliString) -> tuple[complex, PauliString]:
        """The phase c and the string R in PQ = c·R."""
        x, z = self.x ^ other.x, self.z ^ other.z
        power = (self.x & self.z).bit_count() + (other.x & other.z).bit_count()
        power += 2 * (self.z & other.x).bit_count() - (x & z).bit_count()
        return POWERS_OF_I[power % 4], PauliString(x, z)

    def commutator(self, other: PauliString) -> tuple[float, PauliString]:
        """The sign s and the string R in −i·PQ = s·R, for strings that anticommute."""
        phase, product = self.times(other)
        return complex(phase).imag, product

    def entries(self, num_qubits: int) -> tuple[np.ndarray, np.ndarray]:
        """The row and the value of the one entry in each column of the matrix."""
        columns = np.arange(2**num_qubits)
        signs = 1.0 - 2.0 * (np.bitwise_count(columns & self.z) % 2)
        return columns ^ self.x, signs * complex(POWERS_OF_I[(self.x & self.z).bit_count() % 4])

    def matrix(self, num_qubits: int) -> np.ndarray:
        """The dense matrix."""
        rows, values = self.entries(num_qubits)
        matrix = np.zeros((len(rows), len(rows)), dtype=complex)
        matrix[rows, np.arange(len(rows))] = values
        return matrix


IDENTITY = PauliString(0, 0)
PAULIS = np.array([PauliString.on(letter, [0]).matrix(1) for letter in LETTERS])
# The string 4·j + k has letter k on the first of two qubits, and j on the second.
PAULI_PAIRS = np.array([np.kron(second, first) for second in PAULIS for first in PAULIS])


class Projector(NamedTuple):
    """A string in which the letter P on some qubits stands for (1 + P)/2, or for (1 − P)/2.

    ``x`` and ``z`` are the string's masks, and ``plus`` and ``minus`` mark those qubits.
    """

    x: int
    z: int
    plus: int
    minus: int

    @property
    def qubits(self) -> tuple[int, ...]:
        """The qubits that it acts on, lowest first."""
        return string_of(self).qubits

    @property
    def num_projected(self) -> int:
        """The qubits on which it projects. Each doubles its Pauli strings."""
        return (self.plus | self.minus).bit_count()


# What an observable is a sum of. Each is a product over its qubits, and has the norm 1.
Term = PauliString | Projector


def string_of(term: Term) -> PauliString:
    """The string of a term's letters, whose basis measures it."""
    return PauliString(term.x, term.z)


def term_on(letters: str, qubits: Sequence[int]) -> Term:
    """The term with these of Qiskit's letters on these qubits, where "+-rl01" are projectors."""
    if (axes := letters.translate(_AXES)) == letters:
        return PauliString.on(letters, qubits)
    pairs = list(zip(letters, qubits, strict=True))
    plus, minus = (sum(1 << q for c, q in pairs if c in side) for side in ("+r0", "-l1"))
    return Projector(*PauliString.on(axes, qubits), plus, minus)


def factors_of(term: Term) -> dict[int, tuple[str, float, float]]:
    """For each of the term's qubits, the letter P and the numbers a and b of its factor a + b·P."""
    string = string_of(term)
    plus, minus = (term.plus, term.minus) if isinstance(term, Projector) else (0, 0)
    signs = {q: (plus >> q & 1) - (minus >> q & 1) for q in string.qubits}
    return {
        qubit: (letter, 0.5, sign / 2) if sign else (letter, 0.0, 1.0)
        for letter, (qubit, sign) in zip(string.letters, signs.items(), strict=True)
    }


def strings_of(term: Term) -> dict[PauliString, float]:
    """The term as a sum of Pauli strings. Each projector in it doubles them."""
    strings = {string_of(term): 1.0}
    for qubit, (_, one, letter) in factors_of(term).items():
        if one:
            rest = ~(1 << qubit)
            without = {PauliString(p.x & rest, p.z & rest): one * c for p, c in strings.items()}
            strings = without | {p: letter * c for p, c in strings.items()}
    return strings


@lru_cache(maxsize=65536)
def _spelled(pauli: PauliString) -> tuple[str, tuple[int, ...]]:
    qubits = tuple(set_bits(pauli.support))
    return "".join("IXZY"[(pauli.x >> q & 1) + 2 * (pauli.z >> q & 1)] for q in qubits), qubits


def joint_support(paulis: Iterable[PauliString]) -> tuple[int, ...]:
    """The qubits that any of the strings acts on, lowest first."""
    mask = 0
    for pauli in paulis:
        mask |= pauli.support
    return tuple(set_bits(mask))


def localized(paulis: Iterable[PauliString], qubits: Sequence[int]) -> list[PauliString]:
    """The strings renumbered so that ``qubits[k]`` becomes qubit k."""
    places = {qubit: place for place, qubit in enumerate(qubits)}
    return [pauli.moved(places) for pauli in paulis]


def commuting_prefix(paulis: Iterable[PauliString]) -> int:
    """How many of the first strings all commute, in linear time for local strings."""
    seen: dict[int, list[PauliString]] = {}
    count = 0
    for pauli in paulis:
        for qubit in pauli.qubits:
            if any(map(pauli.anticommutes, seen.setdefault(qubit, []))):
                return count
            seen[qubit].append(pauli)
        count += 1
    return count


def pair_runs(paulis: Sequence[PauliString]) -> list[list[int]]:
    """The indices of each run, and of each longer string alone, in the order of their first.

    A run is on one pair of qubits, so it is a single gate. It starts and ends with a coupling, and
    holds the one-qubit rotations in between. Nothing else touches its qubits meanwhile, so all of
    it may be applied where it starts.
    """
    runs: list[list[int]] = []
    # For each qubit, the run that it is in, and the one-qubit rotations since its last coupling.
    open_on: dict[int, tuple[list[int], list[int]]] = {}
    for index, pauli in enumerate(paulis):
        qubits = pauli.qubits
        found = open_on.get(qubits[0]) if qubits else None
        if len(qubits) < 2:
            if found is not None:
                found[1].append(index)
        elif len(qubits) > 2:
            runs.append([index])
            for qubit in qubits:
                open_on.pop(qubit, None)
        elif found is not None and found is open_on.get(qubits[1]):
            found[0].extend([*found[1], index])
            found[1].clear()
        else:
            runs.append([index])
            open_on[qubits[0]] = open_on[qubits[1]] = runs[-1], []
    return runs
