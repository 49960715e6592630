"""Planning in a general basis, where each M_k = exp(−α·C_k) is a dense matrix."""

from __future__ import annotations

from functools import partial, reduce

import numpy as np
from scipy import sparse

from .. import limits
from ..algebra.basis import OperatorBasis, checked_commutators
from ..algebra.closure import matrix_lie_closure
from ..algebra.matrices import ROUNDING, SPAN_ROUNDING, commutator, dagger, nearest_unitary
from ..problem.drive import Drive
from ..problem.hamiltonian import MatrixHamiltonian
from ..problem.lindblad import Jumps
from ..schedule.channels import lindblad_flow
from ..schedule.flow import Flow, exact_accuracy, within
from ..schedule.goal import Goal
from ..schedule.stages import Map, Schedule, require_history
from .exact.factor import Product, factor_path
from .fixed import even_grid
from .steps.formulas import (
    DifferentialSteps,
    Formula,
    describe,
    differential_angles,
    require_sweeping,
)
from .steps.rules import Angles, steps_before, suzuki_sweeps, sweep_angles

# Below these, a direction of the algebra is central, and a generator acts as zero.
_DEGENERATE = 1e-12
_NO_RADIUS = 1e-9


class GeneralPlanner:
    """Schedules of one Hamiltonian in one basis, for positive, ascending times."""

    def __init__(self, hamiltonian: MatrixHamiltonian, basis: OperatorBasis, tolerance: float):
        self._hamiltonian, self._basis, self._tolerance = hamiltonian, basis, tolerance
        self._elements = basis.devectorize(np.eye(basis.size))
        # Work with whichever matrices are smaller: the operators, or their superoperators.
        self._hilbert = basis.dim < basis.size
        self._accuracy = exact_accuracy(tolerance)

    def channels(self, jumps: Jumps, times: np.ndarray, formula: Formula) -> list[Schedule]:
        """The whole propagator of an open system."""
        if formula is not None:
            raise ValueError(
                "In a general basis an open system is embedded whole, so it takes no "
                "product_formula. Leave it None."
            )
        matrices = np.array([jump.matrix() for jump in jumps.operators])
        terms, drive = self._hamiltonian.matrices, self._hamiltonian.drive
        flow = lindblad_flow(terms, drive, matrices, jumps.rates, self._accuracy)
        columns = self._elements.swapaxes(1, 2).reshape(self._basis.size, -1).T
        error = within(flow.error(times[-1]), self._tolerance)
        maps = (Map(dagger(columns) @ matrix @ columns) for matrix in flow.at(times))
        return [Schedule((channel,), "channel", 1, error) for channel in maps]

    def whole(self, times: np.ndarray) -> list[Schedule]:
        """The whole propagator as one gate, which is the smallest circuit."""
        flow = self._flow()
        error = within(2 * flow.error(times[-1]), self._tolerance)
        return [
            Schedule((Map(self._lifted(unitary), unitary=True),), "block", 1, error)
            for unitary in nearest_unitary(flow.at(times))
        ]

    def wei_norman(self, times: np.ndarray) -> tuple[list[Schedule], np.ndarray, np.ndarray]:
        """Exact angles: the schedules, the generators in the order applied, and the angles."""
        algebra, drive = self._algebra()
        flow, small = self._flow(), self._represented(algebra)
        # The angles about the centre are plain integrals. Guesses must vary only the others.
        brackets = np.hstack(
            [
                commutator(algebra, g).reshape(len(algebra), -1)
                for g in algebra[drive.weights.any(axis=1)]
            ]
        )
        values, vectors = np.linalg.eigh((brackets @ dagger(brackets)).real)
        derived = vectors[:, values > _DEGENERATE * values.max()]
        radii = np.linalg.norm(small, 2, axis=(1, 2))
        spread = derived @ derived.T * (2 / np.where(radii > _NO_RADIUS, radii, np.inf))
        drifts = drive.integrals(np.append(0, times[:-1]), times)
        targets = nearest_unitary(flow.at(times))
        accuracy = max(self._accuracy, flow.error(times[-1]))
        angles, errors = factor_path(small, targets, drifts, accuracy, self._hilbert, spread)
        generators = np.concatenate([algebra, algebra])[: angles.shape[1]]
        totals = [within(2 * (flow.error(times[-1]) + e), self._tolerance) for e in errors]
        gates = self._gates(generators, angles)
        schedules = [Schedule(g, "Wei-Norman", 1, e) for g, e in zip(gates, totals, strict=True)]
        return schedules, generators, angles

    def stepped(self, times: np.ndarray, goal: Goal) -> list[Schedule]:
        """Steps of the user's formula."""
        formula = goal.settings.formula
        require_sweeping(formula)
        algebra, drive = self._algebra()
        used = np.flatnonzero(drive.weights.any(axis=1))
        algebra = np.concatenate([algebra[used], np.delete(algebra, used, axis=0)])
        drive, order = drive.select(used), getattr(formula, "order", 1)
        rule: Angles
        if isinstance(formula, DifferentialSteps):
            lefts, rights = np.triu_indices(len(used), 1)
            brackets = -1j * commutator(algebra[lefts], algebra[rights])
            constants = sparse.csr_array(_coordinates(brackets, algebra))
            terms = np.arange(len(algebra))[::-1]
            rule = partial(differential_angles, order, drive, lefts, rights, constants)
        else:
            terms, rule = sweep_angles(drive, suzuki_sweeps(order), 1, int(len(used) > 1))
        grid = even_grid(goal)
        counts = steps_before(grid, times)
        self._require_room(len(terms) * (len(grid) + len(times)))
        require_history((counts + 1).sum() * len(terms))
        angles = rule(np.append(grid[:-1], grid[counts]), np.append(grid[1:], times))
        gates = self._gates(algebra[terms], angles)
        schedules = []
        for count, last, time in zip(counts, gates[len(grid) - 1 :], times, strict=True):
            stages = (*(gate for step in gates[:count] for gate in step), *last)
            error = partial(self._error, stages, time)
            schedules.append(Schedule(stages, describe(formula), int(count) + 1, error))
        return schedules

    def _algebra(self) -> tuple[np.ndarray, Drive]:
        """An orthonormal basis of the Hamiltonian's Lie algebra, and its drive in that basis.

        As in the paper, the generators are the basis's own elements wherever they can be.
        """
        matrices, drive = self._hamiltonian.matrices, self._hamiltonian.drive
        seeds, basis = matrices, self._basis
        vectors = basis.vectorize(matrices)
        if (
            basis.is_hermitian
            and np.abs(basis.devectorize(vectors) - matrices).max() < SPAN_ROUNDING
        ):
            own = self._elements[np.abs(vectors).max(axis=0) > ROUNDING]
            try:
                for element in () if basis.is_complete else own:
                    checked_commutators(basis, element, "its own elements")
                seeds = own
            except ValueError:
                pass  # The basis is closed under H, but not under each element that H is made of.
        algebra = matrix_lie_closure(seeds)
        return algebra, Drive(_coordinates(matrices, algebra).T @ drive.weights, drive.envelopes)

    def _represented(self, matrices: np.ndarray) -> np.ndarray:
        return matrices if self._hilbert else self._superoperators(matrices)

    def _superoperators(self, matrices: np.ndarray) -> np.ndarray:
        return np.array([self._basis.vectorize(commutator(m, self._elements)).T for m in matrices])

    def _lifted(self, unitary: np.ndarray) -> np.ndarray:
        if not self._hilbert:
            return unitary
        return self._basis.vectorize(unitary @ self._elements @ dagger(unitary)).T

    def _flow(self) -> Flow:
        small = self._represented(self._hamiltonian.matrices)
        return Flow(-1j * small.reshape(len(small), -1), self._hamiltonian.drive, self._accuracy)

    def _require_room(self, gates: int) -> None:
        limits.require(
            gates * 4 * self._basis.size**2,
            limits.STORED_NUMBERS,
            "The dense gates in this basis hold {} numbers",
            "Take fewer steps, or leave product_formula=None.",
        )

    def _gates(self, generators: np.ndarray, angles: np.ndarray) -> list[tuple[Map, ...]]:
        self._require_room(angles.size)
        product = Product(self._superoperators(generators), projective=False)
        return [
            tuple(Map(m, unitary=True) for m in product.factors(row)[row != 0]) for row in angles
        ]

    def _error(self, stages: tuple[Map, ...], time: float) -> float:
        matrix = reduce(lambda past, gate: gate.matrix @ past, stages, np.eye(self._basis.size))
        return float(np.linalg.norm(matrix - self._lifted(self._flow().at(np.array([time]))[0]), 2))


def _coordinates(matrices: np.ndarray, algebra: np.ndarray) -> np.ndarray:
    """The real coefficients of Hermitian matrices in an orthonormal algebra, without rounding."""
    values = np.tensordot(matrices, algebra.conj(), ([1, 2], [1, 2])).real
    return np.where(np.abs(values) > ROUNDING, values, 0)
