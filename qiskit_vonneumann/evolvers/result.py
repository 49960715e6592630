"""The result of :meth:`VonNeumannEvolution.evolve`."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix
from qiskit_algorithms import TimeEvolutionResult

from .. import limits
from ..execution.projection import nearest_state
from ..execution.tasks import LOG
from .base_readout import Built, CircuitLists
from .lazy_parts import LazyParts
from .measurements import Measurements, OtherLevels, WholeStates

Series = list[np.ndarray] | dict[Hashable, np.ndarray]


class VonNeumannResult(TimeEvolutionResult):
    """What :meth:`VonNeumannEvolution.evolve` found. What cannot be measured is ``None``.

    Where only the observables were measured, ``states``, ``coefficients``, ``stds`` and ``signal``
    are measured when one of them is first read, as is an ``evolved_state`` that is a matrix.
    Printing never does that, and pickling does it only on a simulator in this process.

    ``method``, ``num_steps`` and ``estimated_error`` belong to the circuits that gave the
    observables. Every other circuit meets the tolerance too, and names its method in ``metadata``.

    Attributes:
        times: The output times.
        observables: For each time, the list or dict of ``(mean, {"std": ...})``. The mean of an
            operator that is not Hermitian is complex.
        aux_ops_evaluated: The observables at the last time.
        basis: The :class:`OperatorBasis` of the coefficients.
        method: How the last time was reached. If the circuits held other levels than the user's,
            it ends as in ``"on 3 of 30 levels"``.
        num_steps: The steps to the last time. An exact method takes one.
        generators: With :class:`WeiNorman`, the G_k in U(t) = Π_k exp(−i·α_k(t)·G_k), leftmost
            first and up to a phase: a ``PauliList``, or matrices in a general basis.
        angles: With :class:`WeiNorman`, the α_k, with a row for each time.
        job_ids: The ids of the jobs that ran on a device.
        error_is_measured: Whether ``estimated_error`` comes from an exact route or a check of the
            whole system. If not, it is a forecast.
    """

    job_ids: tuple[str, ...] = ()
    error_is_measured = False
    # A result that was stored holds all of its parts, and has nothing to make them with.
    _lazy: LazyParts | None = None

    def __init__(self, built: Built, measured: Measurements, lazy: LazyParts) -> None:
        readout, plan, _ = built
        problem, given, last = readout.problem, readout.request.as_given.problem, plan.schedules[-1]
        observables = None
        if problem.observables is not None and measured.means is not None:
            metadata = measured.metadata or [{}] * len(problem.times)
            rows = enumerate(zip(*measured.means, metadata, strict=True))
            observables = [problem.observables.reported(*row, index) for index, row in rows]
        super().__init__(None, observables[-1] if observables else None, observables, problem.times)
        del self.evolved_state
        if problem.clock is not None:
            self.times = problem.start + problem.fractions.astype(object) * problem.clock
        self.basis, self._dims, self.job_ids = given.basis, given.dims, measured.job_ids
        self.method, self.num_steps, self._error = last.method, last.steps, last.error
        if (levels := readout.request.levels) is not None:
            self.method += f" on {levels}"
        self.generators, self.angles = plan.generators, plan.angles
        self.error_is_measured = all(schedule.measured for schedule in plan.schedules)
        self._lazy = lazy
        if measured.whole is not None:
            self._whole = measured.whole

    @property
    def expect(self) -> Series | None:
        """For each observable, its means over the times: a list, or a dict if they had names."""
        return self._series(is_std=False)

    @property
    def expect_stds(self) -> Series | None:
        """The standard errors of :attr:`expect`, in the same form."""
        return self._series(is_std=True)

    def _series(self, is_std: bool) -> Series | None:
        if self.observables is None:
            return None
        first = self.observables[0]
        found = {
            key: np.array(
                [row[key][1]["std"] if is_std else row[key][0] for row in self.observables]
            )
            for key in (first if isinstance(first, dict) else range(len(first)))
        }
        return found if isinstance(first, dict) else list(found.values())

    @cached_property
    def _whole(self) -> WholeStates:
        found = Measurements() if self._lazy is None else self._lazy.states()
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
        """With kickback, for each time, the share of the signal that survived noise."""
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
        if self._lazy is not None and self._lazy.ends_in_circuit:
            return self._lazy.final_circuit
        return self._state_at(-1)

    @cached_property
    def _settings(self) -> CircuitLists:
        return [] if self._lazy is None else self._lazy.circuits()

    @cached_property
    def circuits(self) -> Sequence[QuantumCircuit] | None:
        """The measured circuit of each time: on the target if there is one, else not transpiled.

        With no estimator and no target, they are kickback's wherever that can read the states.
        Each circuit's ``metadata`` holds its ``time``, ``method`` and ``num_steps``. If it has
        parameters, they are drawn flips, and ``chances`` says how often each is π, and not 0.
        """
        return self._settings[0] if self._settings else None

    @cached_property
    def imaginary_circuits(self) -> Sequence[QuantumCircuit] | None:
        """For a non-Hermitian basis, the second setting of each time."""
        return None if self.basis.is_hermitian else self._settings[1]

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
        lazy, of_states = self._lazy, ("coefficients", "stds", "signal", "_moved")
        is_unread = lazy is not None and "_whole" not in vars(self) and lazy.states_are_paid_for
        if is_unread:
            LOG.info("The whole states were never asked for, so the pickle holds none.")
        made: dict[str, object] = {"estimated_error": float("nan")}
        made |= dict.fromkeys(["circuits", "imaginary_circuits", *of_states])
        for name in [name for name in made if not (is_unread and name in of_states)]:
            with suppress(limits.LimitError):
                made[name] = getattr(self, name)
        if lazy is not None and (is_unread or lazy.ends_in_circuit):
            made["evolved_state"] = None
            with suppress(limits.LimitError):
                made["evolved_state"] = lazy.final_circuit
        unstored = ("_lazy", "_whole", "_settings", "_error")
        return made | {name: part for name, part in vars(self).items() if name not in unstored}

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
