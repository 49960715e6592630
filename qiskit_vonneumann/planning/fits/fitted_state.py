"""Far fewer layers than any formula needs, fitted to the one state that they must evolve.

The ansatz is a few of Strang's sweeps, with free turns of each qubit between their blocks. L-BFGS
maximises its overlap with the evolved ket, as in approximate quantum compiling (Robertson et al.,
arXiv:2301.08609), and the check then judges it like any other steps. qiskit-addon-aqc-tensor
reaches the same depths. We keep our own code because it is far quicker, and because Ising's blocks
keep their two CX.
"""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np
from scipy.optimize import minimize

from ... import limits
from ...algebra.pair_runs import pair_runs
from ...algebra.pauli import PauliString, joint_support
from ...device.price import ANY_ANGLE
from ...schedule.legs import stages_in
from ...simulation.compiler import Compiler, Frame
from ...simulation.cone import in_line
from ...simulation.follow import after
from ...simulation.means import MeanSimulator, spin_axes
from ...simulation.mps import MatrixProduct, Truncation
from ...simulation.work import SECOND, Work
from ..checks.budgets import whole_check
from ..checks.check import Check
from ..checks.state import MeansCheck
from ..search import Found, Search
from ..steps.candidates import Candidate
from ..steps.steps import Steps
from .overlap import Overlap
from .sweeper import Sweeper

WORK = 60 * SECOND
# The ket to fit keeps so many Schmidt values, and none under this share of the tolerance.
_BOND = 64
_CUT = 0.01
# A fit takes rounds of so many iterations. It goes on only if its error is within this factor of
# the tolerance, since nearly all that it can gain comes in the first.
_ROUNDS = 3
_ITERATIONS = 40
_NEAR = 2.0
_GROWTH = 1.3
# The work of a gradient, for each product of its contraction and for each amplitude there.
_PRODUCT_WORK = 40_000
_AMPLITUDE_WORK = 15


class StateFitter:
    """Looks for fitted layers that cost less than the steps in hand, while its work lasts."""

    def __init__(self, search: Search) -> None:
        assert search.goal.observed is not None
        self._search, self._state = search, search.goal.observed.state
        self._sweeper, self._work = Sweeper(search.system.hamiltonian, search.options), Work(WORK)

    def cheaper(self, time: float, ceiling: float) -> Found | None:
        """The fewest sweeps that pass, sought from below since deep fits are slow."""
        counts, best = self._sweeper.counts(ceiling), None
        if not counts or not self._state.is_pure:
            return None
        with suppress(limits.LimitError):
            check = whole_check(self._search.system, np.array([time]), self._search.goal)
            assert isinstance(check, MeansCheck)
            self._work.spend(check.work.spent)
            kets, too_few, enough = self._kets(check), -1, len(counts)
            while enough - too_few > 1:
                index = min((too_few + enough + 1) // 2, math.ceil(_GROWTH * (too_few + 1)))
                if fitted := self._fitted(counts[index], time, kets, check):
                    best, enough = fitted, index
                else:
                    too_few = index
        return best

    def _kets(self, check: MeansCheck) -> tuple[MatrixProduct, MatrixProduct]:
        """The initial state, and the evolved one."""
        stages = list(stages_in(check.reference.legs))
        simulator = MeanSimulator(self._state, (), self._search.goal.tolerance, self._work)
        spins = in_line(range(simulator.width), [*simulator.opening, *stages])
        compiler = Compiler(Frame(spins), mixed=False, fused=False)
        truncation = Truncation(_BOND, (_CUT * self._search.goal.tolerance) ** 2)
        start = after(MatrixProduct(compiler, self._work, truncation), simulator.opening)
        if self._state.given is not None:
            start.load(simulator.dense_start(spins, False).vectors[:, 0])
        return start, after(start, stages)

    def _fitted(
        self, count: int, time: float, kets: tuple[MatrixProduct, MatrixProduct], check: Check
    ) -> Found | None:
        candidate = self._sweeper.candidate([1 / count] * count)
        paulis, angles, fixed = _ansatz(candidate, time)
        places, free = kets[0].compiler.frame.places, np.isnan(fixed)
        overlap = Overlap(tuple(p.moved(places) for p in paulis), *(ket.tensors for ket in kets))
        if sum(overlap.amplitudes) > limits.STORED_NUMBERS:
            raise limits.LimitError
        work = sum(_PRODUCT_WORK + _AMPLITUDE_WORK * size for size in overlap.amplitudes)

        def loss(values: np.ndarray) -> tuple[float, np.ndarray]:
            self._work.spend(work)
            angles[free] = values
            value, gradient = overlap.loss(angles)
            return value, gradient[free]

        tolerance, options = (
            self._search.goal.tolerance,
            {"maxiter": _ITERATIONS, "gtol": 0, "ftol": 0},
        )
        for _ in range(_ROUNDS):
            angles[free] = minimize(
                loss, angles[free], jac=True, method="L-BFGS-B", options=options
            ).x
            steps = Steps(candidate.fitted(paulis, angles, fixed), np.array([0, time]))
            before, verdict = check.work.spent, check.verdict(steps)
            if verdict.errors.max() <= tolerance:
                return Found(steps, verdict, check)
            self._work.spend(check.work.spent - before)
            if verdict.errors.max() > _NEAR * tolerance:
                break
        return None


def _ansatz(
    start: Candidate, time: float
) -> tuple[tuple[PauliString, ...], np.ndarray, np.ndarray]:
    """One step's strings, angles and fixed angles, with idle turns before each block and last."""
    paulis, angles, fixed = start.rule.alone(time)
    openings = {run[0] for run in pair_runs(paulis)}
    rows = []
    for index, row in enumerate(zip(paulis, angles, fixed, strict=True)):
        if index in openings:
            rows += [(axis, 0.0, ANY_ANGLE) for axis in spin_axes(row[0].qubits)]
        rows.append(row)
    rows += [(axis, 0.0, ANY_ANGLE) for axis in spin_axes(joint_support(paulis))]
    strings, *numbers = zip(*rows, strict=True)
    return strings, np.array(numbers[0]), np.array(numbers[1])
