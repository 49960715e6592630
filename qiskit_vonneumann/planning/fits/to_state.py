"""Fitting angles to the one state that they must evolve, which takes far fewer layers.

The ansatz is a few of Strang's sweeps, with free turns of each qubit between their blocks. With
jumps, each sweep is a slice, and the true dissipation stays between them. L-BFGS brings its state
near to the evolved one, as in approximate quantum compiling (Robertson et al., arXiv:2301.08609).
qiskit-addon-aqc-tensor reaches the same depths. We keep our own code because it is far quicker, and
because Ising's blocks keep their two CX.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.optimize import minimize

from ... import limits
from ...algebra.pauli import PauliString, joint_support, pair_runs
from ...device.routing import ANY_ANGLE
from ...schedule.channels import OpenSystem
from ...schedule.goal import Observed
from ...simulation.compiler import Compiler, Frame
from ...simulation.dense import Dense
from ...simulation.graph import line_for
from ...simulation.means import MeanSimulator, spin_axes
from ...simulation.network import Network, Truncation
from ...simulation.work import SECOND, Work
from ..checks.state import MeansCheck
from ..search import Search
from ..steps.candidates import Candidate, Steps, cost_of
from ..steps.techniques import Sweeper
from .misfits import Distance, Overlap

# The work for the last time, and the work after which no earlier one is begun.
_WORK = (60 * SECOND, 25 * SECOND)
# The widest density matrix, and the widest ket that need not be a chain or a narrow ladder. On
# those, no coupling reaches further along the line than this.
_DENSE_SPINS = (7, 14)
_REACH = 3
# The ket to fit keeps this many Schmidt values, and none under this share of the tolerance.
_BOND = 64
_CUT = 0.01
# A round takes this many iterations. Another follows only if the error is within this factor of the
# tolerance, since nearly all that a fit can gain comes in the first.
_ITERATIONS = 40
_NEAR = 2.0
# Deep fits are slow, so the first has no more sweeps than this.
_FIRST_DEPTH = 6


class StateFit:
    """Fits a circuit to the state at any of the times. Its depth counts sweeps, or else slices."""

    bisects = False  # Deep fits are slow.

    def __init__(self, search: Search, times: np.ndarray) -> None:
        assert search.goal.observed is not None
        if not _is_within_reach(search.system, search.goal.observed):
            raise limits.LimitError
        self._search, self._times, self.tolerance = search, times, search.goal.tolerance
        self._sweeper = Sweeper(search.system.hamiltonian, search.options)
        self._state = search.goal.observed.state

    def depths(self, ceiling: float) -> list[int]:
        """Those that cost less than the ceiling."""
        counts, slicer = self._sweeper.counts(ceiling), self._search.slicer
        if slicer is None or not counts:
            return counts
        sweep = self._sweeper.even(counts[0])
        return [n for n in range(1, len(counts) + 1) if cost_of(sweep, slicer, n, 1) < ceiling]

    def guess(self, depths: list[int]) -> int:
        """The depth to try first."""
        return min(depths[len(depths) // 3], _FIRST_DEPTH)

    def check(self, index: int) -> MeansCheck:
        """The judge of one time, unless the work is spent."""
        if index < len(self._times) - 1 and self._whole.work.spent > _WORK[1]:
            raise limits.LimitError
        return self._whole.at(index)

    @cached_property
    def _whole(self) -> MeansCheck:
        """The check of all times. The fits draw on its work."""
        if not isinstance(check := self._search.check(self._times), MeansCheck):
            raise limits.LimitError
        check.work.allowed = check.work.spent + _WORK[0]
        return check

    @cached_property
    def _states(self) -> list[Dense] | list[Network]:
        """The initial state, and the true one at each time."""
        system, work, legs = self._search.system, self._whole.work, self._whole.reference.legs
        simulator = MeanSimulator(self._state, (), self.tolerance, work)
        if system.jumps or not self._state.is_pure:
            matrix = simulator.dense_start(tuple(range(simulator.width)), True)
            return [matrix, *matrix.follow(legs)]
        spins = line_for(system.hamiltonian.paulis, simulator.width)
        compiler = Compiler(Frame(spins), mixed=False, fused=False)
        ket = Network(compiler, work, Truncation(_BOND, (_CUT * self.tolerance) ** 2))
        if self._state.given is not None:
            ket = ket.holding_ket(simulator.dense_start(spins, False).vectors[:, 0])
        ket = ket.after(simulator.opening)
        return [ket, *ket.follow(legs)]

    def begin(self, index: int, depth: int) -> Callable[[float], Steps | None]:
        """A function from the error of the latest steps, at first 0, to better ones."""
        slicer, start, end = self._search.slicer, self._states[0], self._states[index + 1]
        sweep = self._sweeper.even(depth if slicer is None else self._sweeper.counts(np.inf)[0])
        grid = np.linspace(0, self._times[index], 2 if slicer is None else depth + 1)
        paulis, angles, fixed = _ansatz(sweep, grid)
        free, work = np.isnan(fixed), self._whole.work
        placed = tuple(pauli.moved(start.compiler.frame.places) for pauli in paulis)
        misfit: Overlap | Distance
        if isinstance(start, Network) and isinstance(end, Network):
            misfit = Overlap(placed, start.matrix_product(), end.matrix_product())
        else:
            assert isinstance(start, Dense) and isinstance(end, Dense)
            misfit = Distance(placed, start, end, slicer.around(grid) if slicer else [(), ()])

        def improved(error: float) -> Steps | None:
            if error > _NEAR * self.tolerance:
                return None
            angles[:] = minimised(misfit, angles, free, work, _ITERATIONS)
            return Steps(sweep.with_angles(paulis, grid, angles, fixed), grid, slicer)

        return improved


def _is_within_reach(system: OpenSystem, observed: Observed) -> bool:
    """Whether means are wanted of a state that is small, or is a ket on nearly a line."""
    (strings, state), paulis = observed, system.hamiltonian.paulis
    if not strings or max((len(pauli.qubits) for pauli in paulis), default=0) != 2:
        return False
    if system.jumps or not state.is_pure:
        is_local = all(len(spins) <= 2 for spins in system.supports)
        return is_local and len(state.dims) <= _DENSE_SPINS[0]
    places = np.argsort(line_for(paulis, len(state.dims)))
    reach = max(int(np.ptp(places[list(pauli.qubits)])) for pauli in paulis)
    return len(state.dims) <= _DENSE_SPINS[1] or reach <= _REACH


def minimised(
    misfit: Overlap | Distance, angles: np.ndarray, free: np.ndarray, work: Work, iterations: int
) -> np.ndarray:
    """Better rows of angles, by L-BFGS. Only the ``free`` columns change."""
    found = angles.copy()

    def loss(values: np.ndarray) -> tuple[float, np.ndarray]:
        work.spend(misfit.work)
        found[:, free] = values.reshape(len(found), -1)
        value, gradient = misfit.loss(found)
        return value, gradient[:, free].ravel()

    options = {"maxiter": iterations, "gtol": 0, "ftol": 0}
    best = minimize(loss, angles[:, free].ravel(), jac=True, method="L-BFGS-B", options=options).x
    found[:, free] = best.reshape(len(found), -1)
    return found


def _ansatz(
    start: Candidate, grid: np.ndarray
) -> tuple[tuple[PauliString, ...], np.ndarray, np.ndarray]:
    """A step's strings, angles and fixed angles, with idle turns before each block and last."""
    paulis, angles, fixed = start.rule.apart(grid)
    turns = [(run[0], spin_axes(paulis[run[0]].qubits)) for run in pair_runs(paulis)]
    turns.append((len(paulis), spin_axes(joint_support(paulis))))
    places = [place for place, axes in turns for _ in axes]
    strings = [*paulis, *(axis for _, axes in turns for axis in axes)]
    order = np.insert(np.arange(len(paulis)), places, range(len(paulis), len(strings)))
    angles, fixed = np.insert(angles, places, 0, axis=1), np.insert(fixed, places, ANY_ANGLE)
    return tuple(strings[k] for k in order), angles, fixed
