"""Reading observables from plain circuits: with the user's estimator, or with none, exactly."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import chain, islice
from typing import NamedTuple, cast

import numpy as np
from qiskit.circuit import QuantumCircuit

from .. import progress
from ..algebra.pauli import IDENTITY, PauliString
from ..circuit.conjugate import in_standard_gates
from ..circuit.history import Histories
from ..circuit.plain import Ancillas, PlainCircuits
from ..circuit.preparation import preparation
from ..execution.backends.primitive import ancillas_on
from ..execution.default_means import DefaultMeans
from ..execution.draws import Means
from ..execution.means import Answer, Question, Terms, estimate
from ..execution.reconstruction import require_tomography
from ..execution.runner import Runner, require_no_jobs
from ..execution.tasks import Computation, log_cost
from ..problem.observables import as_coefficients
from ..schedule.stages import Schedule, require_history
from .base_readout import Built, C, CircuitLists, Measurements, Readout, WholeStates, on_qubits
from .request import Request, Setup

# A simulator gives the whole state of this many spins.
_FREE_QUBITS = 4
# Any estimator gives the whole state of a closed system that starts from a matrix this small.
_MATRIX_QUBITS = 5


class _PlainReadout(Readout[C]):
    """What both share: the spins are on N qubits, and the identity's part of a mean is known."""

    def __init__(self, request: Request) -> None:
        super().__init__(on_qubits(request))
        assert self.problem.state is not None
        self.state, self.spins = self.problem.state, len(self.problem.basis.dims)
        parts = self.problem.observables.parts if self.problem.observables else ()
        listed = (part.as_measured().items() for part in parts)
        self.terms = [{term: c.real for term, c in terms if c.real} for terms in listed]
        self.offsets = np.array([terms.pop(IDENTITY, 0.0) for terms in self.terms])

    def plain_circuits(self, schedules: Sequence[Schedule]) -> Histories:
        """The circuit of each time."""
        start = in_standard_gates(preparation(self.state))
        circuits = PlainCircuits(start, schedules, self.request.settings)
        return self.labelled(circuits.built(self.ancillas(circuits)), schedules)


class SimulatedReadout(_PlainReadout[DefaultMeans]):
    """Follows the circuits' gates and channels exactly. The circuits are made only if asked for."""

    def check(self) -> None:
        """Nothing runs on a provider."""
        super().check()
        require_no_jobs(self.setup.options)

    def build(self, schedules: Sequence[Schedule]) -> DefaultMeans:
        """The simulation to run."""
        tolerance, seed = self.request.settings.tolerance, self.setup.options.seed
        return DefaultMeans(self.state, schedules, self.terms, tolerance, seed)

    def handed_out(self, built: Built) -> CircuitLists:
        """What a device would run for these means."""
        circuits = self.plain_circuits(built.plan.schedules)
        if self.setup.routed_for is None:
            return [circuits.listed()]
        return [list(map(self.setup.routed, circuits))]

    @classmethod
    def measure(cls, families: Sequence[Built]) -> list[Measurements]:
        """Each family is one job, since its times share their past."""
        count = sum(len(family.plan.schedules) for family in families)
        log_cost(count, lambda: max(round(f.plan.schedules[-1].cost) for f in families), None)
        executor = families[0].readout.setup.options.executor
        tasks = [Computation(partial(_simulated, family.circuits), executor) for family in families]
        progress.begin("Running", len(tasks), "circuits")
        found = []
        try:
            for family, task in zip(families, tasks, strict=True):
                (((values, stds), caution),) = task.results()
                if caution:
                    warnings.warn(caution, stacklevel=5)
                offsets = cast(SimulatedReadout, family.readout).offsets
                found.append(Measurements(Means(values + offsets, stds), is_in_doubt=bool(caution)))
                progress.advance()
        finally:
            for task in tasks:
                task.cancel()
        return found


def _simulated(simulation: DefaultMeans) -> Iterator[tuple[Means, str]]:
    yield simulation.simulated()


class _Circuits(NamedTuple):
    """The circuit of each time, as built and as ready to run."""

    built: Histories
    ready: list[QuantumCircuit]


class EstimatorReadout(_PlainReadout[_Circuits]):
    """Gives the user's estimator, or a backend's sampler, a circuit for each time."""

    def __init__(self, request: Request, is_whole: bool = False) -> None:
        super().__init__(request)
        assert self.setup.estimator is not None
        self.estimator, basis = self.setup.estimator, request.as_given.problem.basis
        is_free = self.estimator.is_free and len(basis.dims) <= _FREE_QUBITS
        self.offers_states = basis.is_pauli and (is_free or _is_small_matrix(request.as_given))
        self.is_whole = is_whole or (self.offers_states and self.problem.observables is None)

    def check(self) -> None:
        """Refuse to hold too many whole states."""
        super().check()
        if self.is_whole:
            require_tomography(self.problem.basis, len(self.problem.times))

    def ancillas(self, circuits: PlainCircuits) -> Ancillas:
        """A small matrix is averaged over its eigenstates, which takes no ancilla at all."""
        if _is_small_matrix(self.request):
            return Ancillas(draws=True)
        target = self.estimator.device if self.setup.routed_for is None else self.setup.routed_for
        if target is None or not self.estimator.takes_resets:
            return self.estimator.ancillas(circuits, self.spins, self.setup.transpiler is not None)
        return ancillas_on(target, circuits, self.spins, self.setup.is_lenient)

    def build(self, schedules: Sequence[Schedule]) -> _Circuits:
        """The circuits are transpiled now, so that an error comes before anything is paid for."""
        require_history(sum(schedule.size for schedule in schedules))
        circuits = self.plain_circuits(schedules)
        transpile = self.setup.transpile
        return _Circuits(
            circuits, list(circuits if transpile is None else map(transpile, circuits))
        )

    def handed_out(self, built: Built) -> CircuitLists:
        """On a target, the very circuits that ran."""
        return [list(built.circuits[0 if self.setup.routed_for is None else 1])]

    @classmethod
    def measure(cls, families: Sequence[Built]) -> list[Measurements]:
        """The means of the observables, and of nothing else. A whole state takes every string."""
        readouts = [cast(EstimatorReadout, family.readout) for family in families]
        asked = [
            readout.questions(f.circuits) for readout, f in zip(readouts, families, strict=True)
        ]
        setup = readouts[0].setup
        runner = Runner(setup.options, readouts[0].estimator)
        answers, job_ids = estimate(runner, list(chain(*asked)), setup.planned_for)
        found = iter(answers)
        return [
            readout.read(list(islice(found, len(own))), job_ids)
            for readout, own in zip(readouts, asked, strict=True)
        ]

    @cached_property
    def _sizes(self) -> np.ndarray:
        """The largest coefficient of each operator. Estimators refuse zero and tiny operators."""
        if self.is_whole:
            return np.ones(self.problem.basis.size - 1)
        return np.array([max(map(abs, terms.values()), default=0.0) for terms in self.terms])

    def questions(self, circuits: _Circuits) -> list[Question]:
        """One for each time, unless there is nothing to measure."""
        wanted: Sequence[Terms] = self.terms
        if self.is_whole:
            labels, qubits = self.problem.basis.labels[1:], range(self.spins)[::-1]
            wanted = [{PauliString.on(label, qubits): 1.0} for label in labels]
        scaled = zip(wanted, self._sizes.tolist(), strict=True)
        operators = [{t: c / size for t, c in terms.items()} for terms, size in scaled if size]
        pairs = zip(*circuits, strict=True) if operators else ()
        return [Question(*pair, self.spins, operators, circuits.built.chances) for pair in pairs]

    def read(self, answers: Sequence[Answer], job_ids: tuple[str, ...]) -> Measurements:
        """What the answers to :meth:`questions` say."""

        def restored(rows: Sequence[Means | None]) -> Means:
            table = np.zeros((2, len(self.problem.times), len(self._sizes)))
            for index, means in enumerate(rows):
                table[:, index, self._sizes > 0] = means
            values, stds = table * self._sizes
            return Means(values + (0 if self.is_whole else self.offsets), stds)

        means = restored([answer.means for answer in answers])
        if self.is_whole:
            return Measurements(None, (), _whole_states(self.request, means), job_ids)
        found = Measurements(means, [answer.metadata for answer in answers], None, job_ids)
        if not answers or answers[0].unmitigated is None:
            return found
        raw = restored([answer.unmitigated for answer in answers])
        return replace(found, unmitigated=raw, signal=np.array([a.signal for a in answers]))


def plain_readout_for(setup: Setup) -> type[SimulatedReadout | EstimatorReadout]:
    """The readout of plain circuits that this setup runs."""
    return SimulatedReadout if setup.estimator is None else EstimatorReadout


def _is_small_matrix(request: Request) -> bool:
    problem = request.problem
    is_matrix = problem.state is not None and problem.state.given is not None
    return is_matrix and not problem.jumps.operators and len(problem.basis.dims) <= _MATRIX_QUBITS


def _whole_states(request: Request, strings: Means) -> WholeStates:
    basis, levels = request.problem.basis, request.levels
    coefficients, stds = as_coefficients(strings.values, strings.stds, basis.dim)
    if levels is None:
        return WholeStates(coefficients, stds)
    images = levels.basis.vectorize(levels.lifted(basis.devectorize(np.eye(basis.size)))).real
    moved = levels, basis, coefficients
    return WholeStates(coefficients @ images, np.sqrt(stds**2 @ images**2), None, moved)
