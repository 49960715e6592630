"""The result of :meth:`VonNeumannEvolution.evolve`."""

from __future__ import annotations

import logging
from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix
from qiskit_algorithms import TimeEvolutionResult

from .. import limits, progress
from ..circuit.kickback import register_width
from ..execution.fit import nearest_state
from ..execution.tasks import LOG
from ..planning.steady.plan import SteadyPlan
from ..problem.observables import Reported
from .base_readout import Built, CircuitLists, Measurements, NoReadout, OtherLevels, WholeStates
from .choice import attempts_for, first_that_fits
from .evolution_plan import final_circuit
from .kickback_readout import KickbackReadout
from .plain_readout import EstimatorReadout, SimulatedReadout
from .request import Request

Series = list[np.ndarray] | dict[Hashable, np.ndarray]


class VonNeumannResult(TimeEvolutionResult):
    """What :meth:`VonNeumannEvolution.evolve` found. What cannot be measured is ``None``.

    Where only the observables were measured, ``states``, ``coefficients``, ``stds`` and ``signal``
    are measured when one of them is first read, as is an ``evolved_state`` that is a matrix.
    Printing never does that, and pickling does it only on a simulator in this process.

    With a ``subsystem``, ``states``, ``coefficients``, ``stds`` and ``basis`` are those of its
    spins alone, and come with the observables.

    ``method``, ``num_steps`` and ``estimated_error`` belong to the circuits that gave the
    observables. Every other circuit meets the tolerance too, and names its method in ``metadata``.

    Attributes:
        times: The output times.
        observables: For each time, the list or dict of ``(mean, {"std": ...})``. The mean of an
            operator that is not Hermitian is complex.
        aux_ops_evaluated: The observables at the last time.
        unmitigated: As :attr:`expect`, before our mitigation, if there was any.
        basis: The :class:`OperatorBasis` of the coefficients.
        method: How the last time was reached. If the circuits held other levels than the user's,
            it ends as in ``"on 3 of 30 levels"``.
        num_steps: The steps to the last time. An exact method takes one.
        generators: With :class:`WeiNorman`, the G_k in U(t) = Π_k exp(−i·α_k(t)·G_k), leftmost
            first and up to a phase: a ``PauliList``, or matrices in a general basis.
        angles: With :class:`WeiNorman`, the α_k, with a row for each time.
        job_ids: The ids of the jobs that ran on a device.
        error_is_measured: Whether ``estimated_error`` comes from an exact route or a check of the
            whole system. If not, it is a forecast, or a warning has put the means in doubt.
    """

    job_ids: tuple[str, ...] = ()
    error_is_measured = False
    unmitigated: Series | None = None

    def __init__(self, request: Request, built: Built) -> None:
        readout, plan, _ = built
        problem, last = readout.problem, plan.schedules[-1]
        super().__init__(None, None, None, problem.times)
        del self.evolved_state
        if problem.clock is not None:
            self.times = problem.start + problem.fractions.astype(object) * problem.clock
        self.basis, self._dims = request.problem.basis, request.problem.dims
        self.method, self.num_steps, self._error = last.method, last.steps, last.error
        if (levels := readout.request.levels) is not None:
            self.method += f" on {levels}"
        self.generators, self.angles = plan.generators, plan.angles
        self.error_is_measured = all(schedule.measured for schedule in plan.schedules)

        if isinstance(plan, SteadyPlan) and len(problem.times) > 2:
            request = request.lasting(plan.duration)  # All parts must share their times.
        # By the time that a part is asked for, the executor may have been shut down.
        options = replace(request.setup.options, executor=None, jobs=())
        setup = replace(request.setup, options=options)
        self._request, self._built = replace(request, setup=setup), built
        # What is wrong with a transpiler or a target should show before anything is paid for.
        is_placed = setup.transpiler is not None or setup.target is not None
        is_due = is_placed and not readout.request.is_on_fewer_levels and self._is_for_circuit
        if isinstance(readout, NoReadout) or is_due:
            _ = self._final_circuit

    def _record(self, measured: Measurements) -> None:
        """Take in what the circuits gave."""
        self.job_ids, asked = measured.job_ids, self._built.readout.problem.observables
        self.error_is_measured &= not measured.is_in_doubt
        if measured.whole is not None:
            self._whole = measured.whole
        if measured.signal is not None:
            self.signal = measured.signal
        if asked is None or measured.means is None:
            return
        if asked.subsystem is not None:
            reduced = asked.reduced(*measured.means)
            self._whole = WholeStates(*reduced, (measured.whole or WholeStates()).signal)
            self.basis, self._dims = asked.subsystem, asked.subsystem.dims
        self.observables = asked.reported(*measured.means, measured.metadata)
        self.aux_ops_evaluated = self.observables and self.observables[-1]
        if measured.unmitigated is not None:
            self.unmitigated = _series(asked.reported(*measured.unmitigated), is_std=False)

    @property
    def expect(self) -> Series | None:
        """For each observable, its means over the times: a list, or a dict if they had names."""
        return _series(self.observables, is_std=False)

    @property
    def expect_stds(self) -> Series | None:
        """The standard errors of :attr:`expect`, in the same form."""
        return _series(self.observables, is_std=True)

    @property
    def _is_stored(self) -> bool:
        """Whether it came from a pickle. It then holds all of its parts, and can make none."""
        return "_built" not in vars(self)

    @cached_property
    def _for_states(self) -> Built | None:
        """The circuits that give whole states: those of the same request without observables."""
        if self._is_stored:
            return None
        (readout, plan, circuits), problem = self._built, self._request.problem
        if readout.is_whole:
            return self._built
        has_subsystem = problem.observables is not None and problem.observables.subsystem
        # Fewer levels might be read even so, but no matrix could hold the user's state.
        if has_subsystem or problem.basis.dim > limits.DENSE_DIMENSION:
            return None
        with suppress(limits.LimitError):
            if isinstance(readout, SimulatedReadout):
                return first_that_fits(attempts_for(self._request, [KickbackReadout]))
            if isinstance(readout, EstimatorReadout) and readout.offers_states:
                request = replace(readout.request, setup=self._request.setup)
                whole = EstimatorReadout(request, is_whole=True)
                whole.check()
                return Built(whole, plan, circuits)
        return None

    @property
    def _states_would_cost(self) -> bool:
        """Whether asking for whole states would submit jobs to a provider."""
        estimator = None if self._is_stored else self._request.setup.estimator
        is_remote = estimator is not None and estimator.is_remote
        return is_remote and "_whole" not in vars(self) and self._for_states is not None

    @cached_property
    def _whole(self) -> WholeStates:
        if (built := self._for_states) is None:
            return WholeStates()
        LOG.log(
            logging.WARNING if self._states_would_cost else logging.INFO,
            "Only the observables were measured. The whole states are asked for, so they are "
            "measured now.",
        )
        with progress.shown(self._request.setup.options.progress, "Reading the whole states"):
            (found,) = built.readout.measure([built])
        self.job_ids += found.job_ids
        return found.whole or WholeStates()

    @cached_property
    def coefficients(self) -> np.ndarray | None:
        """The r_i in ρ = Σ r_i h_i, with a row for each time."""
        return self._whole.coefficients

    @cached_property
    def stds(self) -> np.ndarray | None:
        """The standard errors of the coefficients."""
        return self._whole.stds

    @cached_property
    def signal(self) -> np.ndarray | None:
        """With kickback or mitigation, the share of the signal that noise left at each time."""
        return self._whole.signal

    @cached_property
    def _moved(self) -> OtherLevels | None:
        return self._whole.moved

    @cached_property
    def states(self) -> list[DensityMatrix] | None:
        """A valid density matrix for each time. The basis of a subalgebra has none, and says so."""
        if self.coefficients is None and self._moved is None:
            return None
        return [self._state_at(index) for index in range(len(self.times))]

    @cached_property
    def evolved_state(self) -> QuantumCircuit | DensityMatrix | None:
        """The last state.

        It is a circuit if a closed system began with one, if there are no whole states, or if only
        observables were measured for a ``target``. Otherwise it is a matrix. The circuit of a mixed
        state has its ancillas after the spins.
        """
        return self._final_circuit if self._ends_in_circuit else self._state_at(-1)

    @property
    def _ends_in_circuit(self) -> bool:
        return not self._is_stored and (self._is_for_circuit or self._for_states is None)

    @property
    def _is_for_circuit(self) -> bool:
        is_for_target = self._request.setup.target is not None and not self._built.readout.is_whole
        return self._request.is_pure_circuit or is_for_target

    @cached_property
    def _final_circuit(self) -> QuantumCircuit:
        built = self._built
        if built.readout.request.is_on_fewer_levels:
            LOG.info("The circuits ran on fewer levels, so evolved_state is planned by itself.")
            built = first_that_fits(attempts_for(self._request, [NoReadout]))
        return final_circuit(built, self._kickback_width)

    def _kickback_width(self) -> int:
        if (built := self._for_states) is None or not built.readout.is_whole:
            return 0
        embeds = any(schedule.embeds for schedule in built.plan.schedules)
        return register_width(built.readout.problem.basis) + 1 + embeds

    @cached_property
    def _settings(self) -> CircuitLists:
        """The circuits of each setting. For a target, they are those that gave the observables."""
        if self._is_stored:
            return []
        built = self._built
        is_simulated = isinstance(built.readout, SimulatedReadout)
        if is_simulated and self._request.setup.target is None and self._for_states is not None:
            LOG.info("The circuits are asked for, so those that read whole states are given.")
            built = self._for_states
        return built.readout.handed_out(built)

    @cached_property
    def circuits(self) -> Sequence[QuantumCircuit] | None:
        """The measured circuit of each time: on the target if there is one, else not transpiled.

        With no estimator and no target, they are kickback's wherever that can read the states, even
        if plain circuits gave the means. :meth:`VonNeumannEvolution.plan` always gives plain ones.
        Each circuit's ``metadata`` holds its ``time``, ``method`` and ``num_steps``. If it has
        parameters, they are drawn flips, and ``chances`` says how often each is π, and not 0.
        """
        return self._settings[0] if self._settings else None

    @cached_property
    def imaginary_circuits(self) -> Sequence[QuantumCircuit] | None:
        """For a non-Hermitian basis, the second setting of each time."""
        return self._settings[1] if len(self._settings) > 1 else None

    @cached_property
    def estimated_error(self) -> float:
        """The error at the last time, of the kind that ``tolerance`` bounds."""
        return float(self._error() if callable(self._error) else self._error)

    def _state_at(self, index: int) -> DensityMatrix:
        if self._moved is None:
            assert self.coefficients is not None
            return nearest_state(self.basis, np.asarray(self.coefficients[index]), self._dims)
        levels, basis, vectors = self._moved
        inner = nearest_state(basis, vectors[index], basis.dims, levels.inner)
        return DensityMatrix(levels.lifted(inner.data[None])[0], self._dims)

    def __getstate__(self) -> dict[str, object]:
        """Plain data, with nothing of the planner, which a later version may not have."""
        of_states = ["coefficients", "stds", "signal", "_moved"]
        made: dict[str, object] = {"estimated_error": float("nan")}
        made |= dict.fromkeys(["circuits", "imaginary_circuits", *of_states])
        if is_unread := self._states_would_cost:
            LOG.info("The whole states were never asked for, so the pickle holds none.")
        for name in [name for name in made if not (is_unread and name in of_states)]:
            with suppress(limits.LimitError):
                made[name] = getattr(self, name)
        if is_unread or self._ends_in_circuit:
            made["evolved_state"] = None
            with suppress(limits.LimitError):
                made["evolved_state"] = self._final_circuit
        return made | {k: v for k, v in vars(self).items() if not k.startswith("_") or k == "_dims"}

    def __setstate__(self, state: dict[str, object]) -> None:
        self.__dict__.update(state)
        if (circuit := self.__dict__.pop("_evolved", None)) is not None:  # Versions 0.1 and 0.2.
            self.evolved_state = circuit

    def __str__(self) -> str:
        end = self.times[-1] if self.times.dtype == object else f"{self.times[-1]:g}"
        return (
            f"VonNeumannResult({len(self.times)} times up to {end}, method={self.method!r}, "
            f"num_steps={self.num_steps}, aux_ops_evaluated={self.aux_ops_evaluated})"
        )

    __repr__ = __str__


def _series(rows: Sequence[Reported] | None, is_std: bool) -> Series | None:
    """Each observable's means or errors over the times, from the row of each time."""
    if rows is None:
        return None
    columns = zip(*(row.values() if isinstance(row, dict) else row for row in rows), strict=True)
    found = [np.array([said["std"] if is_std else mean for mean, said in c]) for c in columns]
    return dict(zip(rows[0], found, strict=True)) if isinstance(rows[0], dict) else found
