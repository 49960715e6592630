"""The one interface of estimators other than ours, and what those that we call share."""

from __future__ import annotations

import inspect
import math
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import partial
from typing import Generic, NamedTuple

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BaseEstimatorV2, PubResult
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import Target

from ... import limits
from ...circuit.plain import Ancillas, PlainCircuits
from ..batches import Batch
from ..draws import DEFAULT_DRAWS, Draws, Means, exact_draws, shared_draws
from ..tasks import Computation, JobResult, ProviderJob, Submitted, T, Task
from .kinds import backend_of, device_of, is_local
from .providers import shot_limit

# The widest circuit that a simulator is given as a density matrix, when there is a choice.
DENSITY_QUBITS = 11


class Pub(NamedTuple):
    """A circuit that is ready to run, operators on its qubits, and the draws to average over."""

    circuit: QuantumCircuit
    operators: Sequence[SparsePauliOp]
    draws: Draws


class Rows(NamedTuple):
    """The means of a pub, with a row for each draw, and what the estimator said about them."""

    means: Means
    metadata: dict[str, object]


@dataclass(frozen=True, eq=False)
class PubBatch(Batch):
    """A job of an estimator. Each circuit has its operators, and some or all of its draws."""

    operators: Sequence[Sequence[SparsePauliOp]] = field(default=())
    draws: Sequence[Draws] = field(default=())

    def pubs(self, precision: float | None) -> list[tuple[object, ...]]:
        """The pubs as Qiskit takes them, with an axis of draws before that of the operators."""
        return [
            (circuit, operators, draws.values[:, None] if circuit.parameters else None, precision)
            for circuit, operators, draws in zip(
                self.circuits, self.operators, self.draws, strict=True
            )
        ]


# Runs batches through the job loop, and gives the results of each owner.
Through = Callable[[Sequence[Batch]], dict[int, list[T]]]


class Estimator(ABC, Generic[T]):
    """One kind of estimator. It never changes the caller's own object.

    Attributes:
        is_remote: Whether its jobs run elsewhere, and are paid for.
        is_free: Whether every further observable is nearly free.
        takes_resets: Whether it gives the right means for circuits with resets.
        device: The gates and qubits of its backend, unless that takes any circuit.
        own_seed: The seed that the caller gave to the estimator.
        precision: The precision that the caller set, or 0.
        shots: The shots that the caller set for one circuit in one basis, if any.
        facts: What else tells its jobs from those of another estimator.
    """

    is_remote = False
    is_free = False
    takes_resets = True
    device: Target | None = None
    own_seed: int | None = None
    precision = 0.0
    shots: int | None = None
    facts: tuple[object, ...] = ()

    def ancillas(self, circuits: PlainCircuits, spins: int, transpiled: bool) -> Ancillas:
        """What the circuits may use if no device is known. Once transpiled, they may be for one."""
        if transpiled or circuits.width(Ancillas()) > DENSITY_QUBITS:
            return Ancillas(spins, draws=True)
        return Ancillas()

    def native(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """The circuit on the same qubits, without gates that the estimator would get wrong."""
        return circuit

    def draws(
        self,
        circuit: QuantumCircuit,
        operators: Sequence[SparsePauliOp],
        chances: Sequence[float],
        rng: np.random.Generator,
    ) -> Draws:
        """The draws of one circuit, whose parameters have these chances."""
        if self.shots is None:
            return exact_draws(chances, rng, DEFAULT_DRAWS)
        return shared_draws(chances, rng, self.shots)

    @abstractmethod
    def rows(
        self, pubs: Sequence[Pub], seeds: np.random.Generator, spread: bool, through: Through[T]
    ) -> list[Rows]:
        """Make jobs of the pubs, run them ``through`` the loop, and read them."""

    def averaged(self, pub: Pub, rows: Means) -> Means:
        """The means of the pub's operators over its draws."""
        return pub.draws.averaged(rows)

    def executions(self, batch: Batch) -> int:
        """The shots of a job, over all of its circuits, draws and bases."""
        return (batch.shots or 0) * len(batch.owners)

    @abstractmethod
    def start(self, batch: Batch, executor: Executor | None) -> Task[T]:
        """Set one job going, or ready to run when it is waited for."""

    @abstractmethod
    def read(self, result: JobResult) -> list[T]:
        """What a job's result holds for each circuit."""


class CalledEstimator(Estimator[Rows]):
    """An estimator whose ``run`` gets the pubs. By itself it serves any that we do not know."""

    most_executions = math.inf
    # Whether we can seed a copy of it. Each pub is then a job of its own, for any worker.
    is_seeded = False

    def __init__(self, estimator: BaseEstimatorV2) -> None:
        self.estimator, backend = estimator, backend_of(estimator)
        self.is_remote = backend is None or not is_local(backend)
        self.device = device_of(estimator)
        self.precision = _default_precision(estimator)
        self.shots = shots_for(self.precision) if self.precision else None
        self.most_shots = shot_limit(backend) or math.inf
        self.facts = type(estimator).__name__, getattr(backend, "name", None)

    def draws(
        self,
        circuit: QuantumCircuit,
        operators: Sequence[SparsePauliOp],
        chances: Sequence[float],
        rng: np.random.Generator,
    ) -> Draws:
        """No row takes more shots than the provider allows."""
        if self.shots is None:
            return super().draws(circuit, operators, chances, rng)
        return shared_draws(chances, rng, self.shots, self.most_shots)

    def rows(
        self, pubs: Sequence[Pub], seeds: np.random.Generator, spread: bool, through: Through[Rows]
    ) -> list[Rows]:
        """As few jobs as the limits allow. Each has one number of shots, as providers ask."""
        groups: dict[int | None, list[list[tuple[int, Draws]]]] = defaultdict(list)
        loads: dict[int | None, float] = defaultdict(float)
        for owner, pub in enumerate(pubs):
            shots, each = pub.draws.shots, self._executions(pub.operators, pub.draws.shots)
            for piece in _pieces(pub.draws, self.most_rows(pub.circuit, each)):
                loads[shots] += each * len(piece.weights)
                if self.is_seeded or not groups[shots] or loads[shots] > self.most_executions:
                    groups[shots].append([])
                    loads[shots] = each * len(piece.weights)
                groups[shots][-1].append((owner, piece))
        batches = []
        for shots, jobs in groups.items():
            for job in jobs:
                owners, draws = map(list, zip(*job, strict=True))
                circuits, operators, _ = zip(*(pubs[owner] for owner in owners), strict=True)
                seed = int(seeds.integers(2**30))
                batches.append(PubBatch(owners, circuits, shots, seed, operators, draws))
        found = through(batches)
        return [_joined(found[owner], pub) for owner, pub in enumerate(pubs)]

    def most_rows(self, circuit: QuantumCircuit, executions: int) -> float:
        """The draws of one pub, if each takes so many shots. Only a parameter has many values."""
        return self.most_executions / max(executions, 1) if circuit.parameters else 1

    def executions(self, batch: Batch) -> int:
        """The shots of a job, over all of its circuits, draws and bases."""
        assert isinstance(batch, PubBatch)
        return sum(
            self._executions(operators, batch.shots) * len(draws.weights)
            for operators, draws in zip(batch.operators, batch.draws, strict=True)
        )

    def _executions(self, operators: Sequence[SparsePauliOp], shots: int | None) -> int:
        """The shots of one draw, over all the bases that its operators are measured in."""
        return shots * len(bases_of(operators)) if shots else 0

    def start(self, batch: Batch, executor: Executor | None) -> Task[Rows]:
        """A provider's job is submitted now, so that it lands in the caller's session."""
        assert isinstance(batch, PubBatch)
        if self.is_remote:
            return Submitted(self.submit(batch), self.read)
        return Computation(partial(self.run, batch), executor if self.is_seeded else None)

    def run(self, batch: PubBatch) -> list[Rows]:
        """Run one job here."""
        return self.read(self.submit(batch).result())

    def submit(self, batch: PubBatch) -> ProviderJob:
        """The estimator's job."""
        return self.estimator.run(batch.pubs(self.precision_of(batch)))

    def precision_of(self, batch: Batch) -> float | None:
        """The precision that gives the batch its shots, or ``None`` for the estimator's own."""
        # Estimators round 1/precision² up.
        return None if batch.shots in (None, self.shots) else (batch.shots or 1) ** -0.5 + 1e-12

    def read(self, result: JobResult) -> list[Rows]:
        """The means of each pub."""
        return [Rows(self.means_in(each), dict(each.metadata)) for each in result]

    def means_in(self, result: PubResult) -> Means:
        """One pub's means, with a row for each draw. Errors that it does not state are NaN."""
        values = np.atleast_2d(result.data.evs)
        return Means(values, np.broadcast_to(getattr(result.data, "stds", np.nan), values.shape))

    def averaged(self, pub: Pub, rows: Means) -> Means:
        """Where no errors are stated, as by Braket, they are the most that the shots allow."""
        sizes = np.array([np.abs(operator.coeffs).sum() for operator in pub.operators])
        shots = pub.draws.shots or np.nan
        most = np.sqrt(((sizes**2 - rows.values**2).clip(0) + 1 / shots) / shots)
        return pub.draws.averaged(
            Means(rows.values, np.where(np.isnan(rows.stds), most, rows.stds))
        )


def ancillas_on(target: Target, circuits: PlainCircuits, spins: int) -> Ancillas:
    """On a device, flips are drawn, and each spin has an ancilla as far as the qubits go."""
    width = target.num_qubits or 2 * spins
    found = Ancillas(max(width - spins, 1), resets="reset" in target, draws=True)
    limits.require(
        circuits.width(found),
        target.num_qubits or circuits.width(found),
        f"With {'its' if found.resets else 'no reset, and so fresh'} ancillas, the circuit takes "
        "{} of the device's qubits",
        f"Use a larger device{'' if found.resets else ', or one that has a reset'}.",
    )
    return found


def shots_for(precision: float) -> int:
    """The shots that Qiskit's estimators take for a precision."""
    limits.require(
        precision**-2,
        limits.SHOTS,
        f"The estimator's precision of {precision:g} takes {{}} shots",
        "Ask for less.",
    )
    return math.ceil(1 / precision**2)


def bases_of(operators: Sequence[SparsePauliOp]) -> list[SparsePauliOp]:
    """The operators' strings, in groups that one basis of each qubit measures together."""
    strings = SparsePauliOp.sum([SparsePauliOp(operator.paulis) for operator in operators])
    return strings.simplify().group_commuting(qubit_wise=True)


def _default_precision(estimator: BaseEstimatorV2) -> float:
    """Estimators keep it in an attribute, in their options, or as the default of ``run``."""
    owners = estimator, getattr(estimator, "options", None)
    found = [getattr(owner, "default_precision", None) for owner in owners]
    found.append(
        getattr(inspect.signature(estimator.run).parameters.get("precision"), "default", 0)
    )
    return next((float(value) for value in found if isinstance(value, int | float)), 0.0)


def _pieces(draws: Draws, most_rows: float) -> list[Draws]:
    size = int(max(min(most_rows, len(draws.weights)), 1))
    return [
        draws._replace(values=draws.values[k : k + size], weights=draws.weights[k : k + size])
        for k in range(0, len(draws.weights), size)
    ]


def _joined(pieces: Sequence[Rows], pub: Pub) -> Rows:
    values, stds = zip(*(piece.means for piece in pieces), strict=True)
    metadata = {**pieces[0].metadata, "circuit_metadata": pub.circuit.metadata}  # With no label.
    return Rows(Means(np.concatenate(values), np.concatenate(stds)), metadata)
