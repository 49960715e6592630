"""The values of ``product_formula``, and the rotations that each stands for."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparsePauliOp
from qiskit.synthesis import LieTrotter, ProductFormula, QDrift, SuzukiTrotter
from scipy import sparse

from ... import limits
from ...algebra.closure import anticommutation
from ...algebra.pauli import PauliString, joint_support
from ...problem.drive import SAME_TIME, Drive
from ...problem.hamiltonian import Hamiltonian
from ...problem.numbers import whole_number
from ...schedule.stages import Rotations, require_history
from .layers import layered
from .rules import StepRule, steps_before


@dataclass(frozen=True)
class DifferentialSteps:
    """The paper's stepped angles: each step is Π exp(−iθ_k P_k), expanded about its start.

    At first order θ_k = a_k·dt. The second order adds ȧ_k·dt²/2 and the commutators of the
    terms. The formula looks at H only where steps start, so it misses what lies between.

    Args:
        order: 1 or 2.
    """

    order: int = 2

    def __post_init__(self) -> None:
        if whole_number(self.order, "order") > 2:
            raise ValueError(
                f"order must be 1 or 2, but it is {self.order}. For higher orders use "
                "SuzukiTrotter, or leave product_formula=None."
            )


@dataclass(frozen=True)
class WeiNorman:
    """The paper's exact angles: U(t) = Π exp(−iα_k(t) P_k) over the Lie closure of H's terms.

    There is about one rotation for each element of the closure, and never more than two, however
    long the time. The result holds them as ``generators`` and ``angles``.
    """


Formula: TypeAlias = DifferentialSteps | WeiNorman | ProductFormula | None


def read_formula(formula: Any) -> Formula:
    """A formula that we can follow."""
    if not isinstance(formula, Formula):
        raise TypeError(
            "product_formula must be None, or an instance of DifferentialSteps, WeiNorman "
            f"or Qiskit's ProductFormula, but it is {formula!r}."
        )
    if isinstance(formula, ProductFormula):
        whole_number(formula.reps, "The formula's reps")
        whole_number(formula.order, "The formula's order")
    return formula


def describe(formula: Any) -> str:
    """The formula's name in a result."""
    return f"{type(formula).__name__} (order {formula.order})"


# A generator that the system seeded has more entropy than any seed that people type.
_LARGEST_SEED = 2**64


def is_sweeping(formula: ProductFormula) -> bool:
    """Whether the formula is Suzuki's sweeps, which we can follow through a drive and merge."""
    return type(formula).expand in (LieTrotter.expand, SuzukiTrotter.expand)


def require_sweeping(formula: object) -> None:
    """Refuse a formula that only Qiskit can expand, where the steps must be our own."""
    if isinstance(formula, ProductFormula) and not is_sweeping(formula):
        raise ValueError(
            f"{type(formula).__name__} serves closed systems in the Pauli basis only. Use "
            "SuzukiTrotter, or leave product_formula=None."
        )


def in_formulas_order(hamiltonian: Hamiltonian, formula: ProductFormula) -> Hamiltonian:
    """The terms in the order of the formula's first sweep.

    Under a drive there is no unitary of Qiskit's to match, and our own layers take fewer gates.
    """
    if formula.preserve_order or not hamiltonian.paulis:
        return hamiltonian
    if not hamiltonian.drive.is_constant:
        return layered(hamiltonian)
    # Each coefficient numbers its term, so the angles tell where the terms went.
    numbers = np.arange(1.0, len(hamiltonian.paulis) + 1)
    sweep = LieTrotter(preserve_order=False).expand(_gate(hamiltonian.paulis, numbers, 0.5))
    return hamiltonian.select([round(angle) - 1 for _, _, angle in sweep])


def expanded_steps(
    hamiltonian: Hamiltonian, formula: ProductFormula, grid: np.ndarray, times: np.ndarray
) -> list[tuple[Rotations, ...]]:
    """For each time, the formula's own expansion of each step, for the step's mean Hamiltonian."""
    formula = _own_copy(formula)

    def step(start: float, end: float) -> Rotations:
        integrals = hamiltonian.drive.integrals(np.array([start]), np.array([end]))[0]
        if isinstance(formula, QDrift):
            samples = 2 * np.abs(integrals).sum() ** 2 * formula.reps * (len(grid) - 1)
            limits.require(
                samples,
                limits.ROTATIONS,
                "QDrift draws {} rotations",
                "Shorten the time, or lower its reps.",
            )
        gate = _gate(hamiltonian.paulis, integrals / (end - start), end - start)
        terms = formula.expand(gate)
        paulis = tuple(PauliString.on(letters, map(int, qubits)) for letters, qubits, _ in terms)
        return Rotations(paulis, np.array([float(angle) / 2 for _, _, angle in terms]))

    whole = [step(start, end) for start, end in pairwise(grid)]
    counts = steps_before(grid, times)
    require_history((counts + 1).sum(), "steps")
    return [
        (
            *whole[:count],
            whole[count]
            if np.isclose(time, grid[count + 1], rtol=1e-12, atol=0)
            else step(grid[count], time),
        )
        for count, time in zip(counts, times, strict=True)
    ]


def _own_copy(formula: ProductFormula) -> ProductFormula:
    """A copy to draw from. A seeded one repeats itself, and an unseeded one starts afresh."""
    formula = copy.deepcopy(formula)
    if isinstance(formula, QDrift):
        entropy = getattr(formula.rng.bit_generator.seed_seq, "entropy", 0)
        if np.max(entropy) > _LARGEST_SEED:
            formula.rng = np.random.default_rng()
    return formula


def _gate(
    paulis: Sequence[PauliString], coefficients: np.ndarray, time: float
) -> PauliEvolutionGate:
    width = max(joint_support(paulis), default=0) + 1
    terms = [(p.letters, p.qubits, c) for p, c in zip(paulis, coefficients, strict=True)]
    return PauliEvolutionGate(SparsePauliOp.from_sparse_list(terms, width), time)


def differential(order: int, hamiltonian: Hamiltonian) -> StepRule:
    """The paper's step, whose first term is the leftmost factor."""
    places = {pauli: k for k, pauli in enumerate(hamiltonian.paulis)}
    pairs = []
    if order == 2:
        lefts, rights = sparse.triu(anticommutation(hamiltonian.paulis)).nonzero()
        limits.require(len(lefts), limits.ROTATIONS, "A step has {} commutators", "Use order 1.")
        for left, right in zip(lefts, rights, strict=True):
            sign, product = hamiltonian.paulis[left].commutator(hamiltonian.paulis[right])
            pairs.append((left, right, places.setdefault(product, len(places)), sign))
    lefts, rights, targets, signs = np.array(pairs, dtype=int).reshape(-1, 4).T
    brackets = sparse.csr_array(
        (2.0 * signs, (np.arange(len(pairs)), targets)), shape=(len(pairs), len(places))
    )
    angles = partial(differential_angles, order, hamiltonian.drive, lefts, rights, brackets)
    return StepRule(tuple(reversed(places)), angles, order)


def differential_angles(
    order: int,
    drive: Drive,
    lefts: np.ndarray,
    rights: np.ndarray,
    brackets: sparse.csr_array,
    starts: np.ndarray,
    ends: np.ndarray,
) -> np.ndarray:
    """The paper's angles, last generator first. Row p of ``brackets`` is −i[G_left, G_right]."""
    widths = (ends - starts)[:, None]
    # A step that starts on a jump belongs to what follows the jump.
    starts = starts + SAME_TIME * (len(drive.jumps) > 0)
    first = drive.values(starts) * widths
    angles = np.zeros((len(starts), brackets.shape[1]))
    angles[:, : first.shape[1]] = first
    if order == 2:
        angles[:, : first.shape[1]] += drive.values(starts, 1) * widths**2 / 2
        for row, values in zip(angles, first, strict=True):
            row -= (values[lefts] * values[rights]) @ brackets / 2
    return angles[:, ::-1]
