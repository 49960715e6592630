"""Taking the sequence of rotations from one of Qiskit's product formulas."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparsePauliOp
from qiskit.synthesis import LieTrotter, ProductFormula, QDrift, SuzukiTrotter

from ... import limits
from ...algebra.pauli import PauliString, joint_support
from ...problem.hamiltonian import Hamiltonian
from ...schedule.stages import Rotations, require_history
from .layers import layered
from .rules import steps_before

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
