"""One request to an estimator other than ours, from its circuits to their means."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
from qiskit.circuit import Parameter, QuantumCircuit
from qiskit.primitives import BackendEstimatorV2, BaseEstimatorV2, StatevectorEstimator
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.primitives import EstimatorV2 as AerEstimator

from ..circuit.history import Histories
from .backends.estimator_base import CalledEstimator, Estimator, Pub
from .backends.ibm_estimator import IbmEstimator
from .backends.kinds import is_from
from .backends.ledger import Ledger, digest
from .backends.simulated_estimators import AerEstimatorKind, VectorEstimator
from .batches import Batch, fingerprint, seeds_for
from .counting import CountingEstimator
from .draws import MOST_DRAWS, Means
from .job_loop import JobLoop
from .runner import Options, require_no_jobs
from .submission import require_shots
from .tasks import JobError, T, log_cost

# An error of more than this many times the precision asked for is worth a warning.
_MISSED = 2


class Question(NamedTuple):
    """The means of operators on a circuit's first qubits. Each has a largest coefficient of 1.

    ``ready`` is the circuit transpiled, and ``chances`` say how often each drawn flip is π.
    """

    circuit: QuantumCircuit
    ready: QuantumCircuit
    operators: Sequence[SparsePauliOp]
    chances: Mapping[Parameter, float]


class Estimates(NamedTuple):
    """The means and the estimator's metadata for each question, and the ids of a device's jobs."""

    means: list[Means]
    metadata: list[dict[str, object]]
    job_ids: tuple[str, ...] = ()


def estimator_kind(estimator: BaseEstimatorV2) -> Estimator:
    """Our class for the caller's estimator. A subclass with its own ``run`` is always called."""
    if isinstance(estimator, StatevectorEstimator):
        return VectorEstimator(estimator)
    if isinstance(estimator, AerEstimator):
        return AerEstimatorKind(estimator)
    if type(estimator).run is BackendEstimatorV2.run:
        return CountingEstimator(estimator, estimator.backend)
    if any(is_from(base, "qiskit_ibm_runtime") for base in type(estimator).__mro__):
        return IbmEstimator(estimator)
    if is_from(type(estimator), "qiskit_aqt_provider") and hasattr(estimator, "estimator_factory"):
        return CountingEstimator(_delegate_of(estimator), estimator.backend)
    return CalledEstimator(estimator)


def _delegate_of(estimator: BaseEstimatorV2) -> BackendEstimatorV2:
    """AQT's estimator shows its options only to the factory of the estimator that does its work."""
    factory, probe = estimator.estimator_factory, copy.copy(estimator)
    probe.estimator_factory = lambda *given: SimpleNamespace(run=lambda *_, **__: factory(*given))
    return probe.run([])


def estimate(estimator: Estimator[T], questions: Sequence[Question], options: Options) -> Estimates:
    """Submit the jobs of all the questions together, and wait for them."""
    if not estimator.is_remote:
        require_no_jobs(options)
    if not questions:
        return Estimates([], [])
    seed = estimator.own_seed if options.seed is None else options.seed
    circuits, ledger = [question.circuit for question in questions], None
    if estimator.is_remote:
        seed = seed or 0  # A later attempt at the request must make the same draws.
        asked = [(fingerprint([q.circuit]), _facts(q)) for q in questions]
        request = digest(asked, seed, estimator.shots, estimator.facts)
        ledger = Ledger(request, options.jobs, estimator.read)
    seeds, loop = seeds_for(seed, circuits), JobLoop(estimator, options.executor, ledger)
    pubs = [_pub(estimator, question, seeds) for question in questions]

    def through(batches: Sequence[Batch]) -> dict[int, list[T]]:
        require_shots(shots := [estimator.executions(batch) for batch in batches])
        ready = Histories.of([pub.circuit for pub in pubs])
        log_cost(
            sum(len(batch.owners) for batch in batches), lambda: ready.two_qubit_gates, sum(shots)
        )
        loop.submit(batches)
        return loop.results()

    try:
        rows = estimator.rows(pubs, seeds, options.executor is not None, through)
    except JobError as error:
        if error.job_ids or error.__cause__ is None:
            raise
        raise error.__cause__ from None  # Nothing was paid for, so there is nothing to add.
    means = [estimator.averaged(pub, each.means) for pub, each in zip(pubs, rows, strict=True)]
    _warn_if_missed(estimator.precision, pubs, means)
    return Estimates(means, [each.metadata for each in rows], loop.job_ids)


def _facts(question: Question) -> object:
    terms = [[(label, round(c.real, 9)) for label, c in o.to_list()] for o in question.operators]
    return terms, [round(question.chances.get(p, 0), 9) for p in question.circuit.parameters]


def _pub(estimator: Estimator[T], question: Question, rng: np.random.Generator) -> Pub:
    ready = question.ready
    # Without a layout, the ancillas simply follow the spins.
    places = range(ready.num_qubits) if ready.layout is None else ready.layout.final_index_layout()
    operators = [
        operator.apply_layout(places[: operator.num_qubits], ready.num_qubits)
        for operator in question.operators
    ]
    ready = estimator.native(ready)
    chances = [question.chances.get(parameter, 0.0) for parameter in ready.parameters]
    return Pub(ready, operators, estimator.draws(ready, operators, chances, rng))


def _warn_if_missed(precision: float, pubs: Sequence[Pub], means: Sequence[Means]) -> None:
    """Only a precision that asks for more draws than are allowed can be missed by much."""
    for pub, (_, stds) in zip(pubs, means, strict=True):
        sizes = np.array([np.abs(operator.coeffs).sum() for operator in pub.operators])
        is_capped = precision and pub.draws.is_random and 4 * MOST_DRAWS * precision**2 < 1
        if is_capped and (worst := (stds / sizes).max()) > _MISSED * precision:
            warnings.warn(
                f"The precision {precision:g} takes more than the {MOST_DRAWS:,} random draws "
                f"that a circuit gets, so the errors are up to {worst:.2g}. For less, average "
                "several runs with different seeds.",
                stacklevel=2,
            )
            return
