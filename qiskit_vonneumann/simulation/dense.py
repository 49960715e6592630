"""A state with every amplitude, or every Pauli coefficient, in one array."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from ..algebra.gates import DenseGate, FlippingGate, on_axes
from ..algebra.matrices import walsh_transform
from ..algebra.pauli import (
    PAULIS,
    POWERS_OF_I,
    PauliString,
    Projector,
    Term,
    joint_support,
    set_bits,
)
from .compiler import Compiler, Conjugation, Gate, Simulated
from .contraction import UNIT, Factors, factors_in
from .work import Work

# The work of a gate on however short a vector, and for each byte of the vector.
_GATE_WORK = 8000
_BYTE_WORK = 0.4
_CONJUGATION_PASSES = 60
# The work of raising a stage's matrix to a power, over the cube of its dimension.
_POWER_WORK = 3


def gate_work(spins: int, mixed: bool, columns: int = 1) -> float:
    """The work of one gate on a dense state."""
    return _GATE_WORK + _BYTE_WORK * columns * (8 * 4.0**spins if mixed else 16 * 2.0**spins)


@dataclass(frozen=True, eq=False)
class Dense(Simulated):
    """Kets or Pauli coefficients, as the columns of ``vectors``, in the compiler's frame."""

    vectors: np.ndarray
    compiler: Compiler
    work: Work

    @classmethod
    def zero(cls, compiler: Compiler, work: Work) -> Dense:
        """Every spin in |0⟩."""
        vector: np.ndarray = np.ones(1)
        for _ in range(compiler.frame.width):
            vector = np.kron(vector, [1, 0, 0, 1] if compiler.mixed else [1, 0j])
        return cls(vector[:, None], compiler, work)

    def after_gates(self, stages: Iterable[list[Gate]]) -> Dense:
        """The state after the gates of one stage after another."""
        vectors = self.vectors
        for _, run in groupby(stages, key=id):
            gates, *repeats = run
            each = len(gates) * (_GATE_WORK + _BYTE_WORK * vectors.nbytes)
            if len(repeats) * each > _POWER_WORK * len(vectors) ** 3 + 8 * each:
                self.work.spend(_POWER_WORK * len(vectors) ** 3)
                matrix = self._applied(gates, np.eye(len(vectors), dtype=vectors.dtype))
                vectors = np.linalg.matrix_power(matrix, 1 + len(repeats)) @ vectors
            else:
                vectors = self._applied(gates * (1 + len(repeats)), vectors)
        return replace(self, vectors=vectors)

    def _applied(self, gates: Sequence[Gate], vectors: np.ndarray) -> np.ndarray:
        passes = sum(_CONJUGATION_PASSES if isinstance(gate, Conjugation) else 1 for gate in gates)
        self.work.spend(passes * (_GATE_WORK + _BYTE_WORK * vectors.nbytes))
        levels = 4 if self.compiler.mixed else 2
        for gate in gates:
            if isinstance(gate, FlippingGate):
                vectors = gate(vectors)
            else:
                vectors = on_axes(gate.on, gate.qubits, levels, vectors)
        return vectors

    def means(self, terms: Sequence[Term]) -> np.ndarray:
        """The mean of each of the system's terms, in the first column."""
        return self.column_means(terms)[:, 0]

    def column_means(self, terms: Sequence[Term]) -> np.ndarray:
        """A row for each term, with its mean in each column."""
        places, means = self.compiler.frame.places, dict[Term, np.ndarray]()
        alike: dict[int, dict[Term, PauliString]] = {}
        for term in terms:
            if isinstance(term, Projector):
                means[term] = self._product_means(factors_in(term, places))
            elif self.compiler.mixed:
                means[term] = self.vectors[term.moved(places).position]
            else:
                alike.setdefault(term.x, {})[term] = term.moved(places)
        for group in alike.values():
            means.update(zip(group, self._ket_means(list(group.values())), strict=True))
        return np.reshape([means[term] for term in terms], (len(terms), self.vectors.shape[1]))

    def _product_means(self, factors: Factors) -> np.ndarray:
        if self.compiler.mixed:  # Each gate moves its spin's mean to the identity's place.
            gates = [DenseGate((q,), np.outer(UNIT[0], row)) for q, row in factors.items()]
            return self._applied(gates, self.vectors)[0]
        gates = [DenseGate((q,), np.tensordot(row, PAULIS, 1)) for q, row in factors.items()]
        return np.sum(self.vectors.conj() * self._applied(gates, self.vectors), axis=0).real

    def _ket_means(self, strings: list[PauliString]) -> list[np.ndarray]:
        """The means of strings that flip the same spins.

        Each is a sum of the same products with its own signs: an entry of their Walsh transform.
        Only the spins on which some string has a sign need to be transformed.
        """
        width, signed = (
            self.compiler.frame.width,
            joint_support(PauliString(0, p.z) for p in strings),
        )
        self.work.spend((len(signed) + 4) * (_GATE_WORK + _BYTE_WORK * self.vectors.nbytes))
        tensor = self.vectors.reshape((2,) * width + (-1,))
        flipped = tuple(width - 1 - spin for spin in set_bits(strings[0].x))
        others = tuple(width - 1 - spin for spin in range(width) if spin not in signed)
        sums = (np.flip(tensor, flipped).conj() * tensor).sum(axis=others)
        size = 2 ** len(signed)
        sums = size * walsh_transform(sums.reshape(size, -1).T.copy()).T
        rows = (sum((p.z >> spin & 1) << k for k, spin in enumerate(signed)) for p in strings)
        phases = (POWERS_OF_I[(p.x & p.z).bit_count() % 4] for p in strings)
        return [(phase * sums[row]).real for phase, row in zip(phases, rows, strict=True)]
