"""Measuring planned schedules: by kickback, or with another estimator on plain circuits."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BaseEstimatorV2, StatevectorEstimator
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_aer.primitives import EstimatorV2 as AerEstimator

from .. import limits
from ..algebra.pauli import IDENTITY
from ..circuit.conjugate import in_standard_gates
from ..circuit.kickback import kickback_circuits, register_width
from ..circuit.plain import mixture, plain_circuits
from ..primitives.estimator import KickbackEstimator, runner_of
from ..primitives.reconstruction import (
    Prior,
    in_users_basis,
    mean_and_std,
    reconstruct,
    warn_if_unresolved,
)
from ..problem.checked import Problem
from ..problem.levels import Levels
from ..problem.observables import split_observable
from ..schedule.stages import Schedule

Transpile = Callable[[list[QuantumCircuit]], list[QuantumCircuit]]
# Up to here a simulator gives every coefficient in less time than planning takes.
_FREE_QUBITS = 4


@dataclass(frozen=True)
class Measurements:
    """Everything that was measured, with the times along the first axis."""

    settings: list[list[QuantumCircuit]] = field(default_factory=list)
    observables: list[Any] | None = None
    coefficients: np.ndarray | None = None
    stds: np.ndarray | None = None
    signal: np.ndarray | None = None
    vectors: np.ndarray | None = None  # The coefficients on the circuit's levels, if those differ.


def by_kickback(
    estimator: KickbackEstimator,
    problem: Problem,
    schedules: Sequence[Schedule],
    barriers: bool,
    transpile: Transpile | None,
    levels: Levels | None = None,
) -> Measurements:
    """Read the whole state at every time, and the observables from it."""
    basis, state, runner = problem.basis, problem.state, runner_of(estimator)
    assert state is not None
    # A rotation is about two gates, on the kets and again on the bras.
    gates = 4 * sum(schedule.size for schedule in schedules)
    runner.device.require_room(register_width(basis) + 1, False, gates)
    warn_if_unresolved(basis.size, max(schedule.gain for schedule in schedules), runner.shots)
    settings = kickback_circuits(basis, state, schedules, barriers)
    circuits = [c for setting in settings for c in _labelled(setting, problem, schedules)]
    outcomes = runner.run(
        transpile(circuits) if transpile else circuits, transpiled=bool(transpile)
    )

    norm = state.norm if basis.is_complete else float(np.linalg.norm(basis.vectorize(state.matrix)))
    wanted = [split_observable(operand, basis) for operand in _parts(problem)]
    rows = []
    for index, schedule in enumerate(schedules):
        closed = not schedule.embeds
        spectrum = state.spectrum if closed else None
        prior = Prior(basis, problem.dims, norm * schedule.gain, closed, spectrum)
        estimate = reconstruct(outcomes[index :: len(schedules)], prior, estimator.reconstruction)
        observed = _observed(problem, [mean_and_std(estimate, *parts) for parts in wanted], {})
        lifted = estimate if levels is None else in_users_basis(estimate, levels, len(schedules))
        rows.append(
            (
                observed,
                estimate.coefficients,
                estimate.signal,
                lifted and lifted.coefficients,
                lifted and lifted.stds,
            )
        )
    observables, vectors, signals, coefficients, stds = zip(*rows, strict=True)
    return Measurements(
        settings,
        None if problem.observables is None else list(observables),
        None if coefficients[0] is None else np.array(coefficients),
        None if stds[0] is None else np.array(stds),
        np.array(signals),
        None if levels is None else np.array(vectors),
    )


def check_plain(estimator: BaseEstimatorV2, problem: Problem) -> bool:
    """Whether another estimator is to read the whole state, once it is known that it can serve."""
    if not problem.basis.is_pauli or problem.jumps.operators:
        raise ValueError(
            f"{type(estimator).__name__} runs plain N-qubit circuits, which cannot hold an open "
            "system or a general basis. Use KickbackEstimator."
        )
    assert problem.state is not None
    if not problem.state.is_pure:
        limits.require(
            len(problem.basis.dims),
            limits.MIXTURE_QUBITS,
            "On plain circuits a mixed state takes 2^N runs of 4^N observables; this has {} qubits",
            "Use KickbackEstimator.",
        )
    if problem.state.circuit is None:
        return len(problem.basis.dims) <= limits.MIXTURE_QUBITS
    free = isinstance(estimator, StatevectorEstimator | AerEstimator)
    return free and len(problem.basis.dims) <= _FREE_QUBITS


def by_plain_circuits(
    estimator: BaseEstimatorV2,
    problem: Problem,
    schedules: Sequence[Schedule],
    barriers: bool,
    transpile: Transpile | None,
) -> Measurements:
    """Give an estimator N-qubit circuits. A mixed state is averaged over its eigenstates."""
    assert problem.state is not None
    basis, whole = problem.basis, check_plain(estimator, problem)
    start, values, weights = mixture(problem.state)
    circuits = plain_circuits(
        in_standard_gates(start), schedules, np.zeros(len(schedules)), barriers
    )
    circuits = _labelled(circuits, problem, schedules)

    # Estimators refuse zero and tiny operators, so each goes without its offset and its size.
    terms = [dict(operand.content) for operand in _parts(problem)]
    offsets = np.array([entry.pop(IDENTITY, 0.0) for entry in terms])
    sizes = np.array([max(map(abs, entry.values()), default=0.0) for entry in terms])
    operators = [
        SparsePauliOp.from_sparse_list(
            [(p.letters, p.qubits, value / size) for p, value in entry.items()], len(basis.dims)
        )
        for entry, size in zip(terms, sizes, strict=True)
        if size
    ]
    count = len(operators)
    # This estimator simulates the circuit again for each observable. One simulation gives them all.
    simulated = isinstance(estimator, StatevectorEstimator) and not estimator.default_precision
    if whole and not simulated:
        operators += [SparsePauliOp(label) for label in basis.labels[1:]]
    evs, stds = np.zeros((2, len(circuits), len(operators)))
    metadata: list[dict[str, Any]] = [{}] * len(circuits)
    if operators:
        pubs = [
            (
                c,
                [o.apply_layout(c.layout) for o in operators],
                values[:, None] if values.size else None,
            )
            for c in (transpile(circuits) if transpile else circuits)
        ]
        results = estimator.run(pubs).result()
        evs = np.array([weights @ r.data.evs.reshape(len(weights), -1) for r in results])
        stds = np.sqrt([weights**2 @ r.data.stds.reshape(len(weights), -1) ** 2 for r in results])
        metadata = [result.metadata for result in results]

    means, errors = np.zeros((2, len(circuits), len(terms)))
    means[:, sizes > 0], errors[:, sizes > 0] = evs[:, :count], stds[:, :count]
    observables = [
        _observed(problem, list(zip(offsets + sizes * mean, sizes * error, strict=True)), extra)
        for mean, error, extra in zip(means, errors, metadata, strict=True)
    ]
    arrays = [
        np.insert(array[:, count:], 0, first, axis=1) / np.sqrt(basis.dim)
        for array, first in ((evs, 1), (stds, 0))
        if whole
    ]
    if whole and simulated:
        kets = [[Statevector(c.assign_parameters(row)).data for row in values] for c in circuits]
        vectors = basis.vectorize(np.einsum("k,tki,tkj->tij", weights, kets, np.conj(kets)))
        arrays = [vectors, np.zeros(vectors.shape)]
    return Measurements(
        [circuits], observables if problem.observables is not None else None, *arrays
    )


def _labelled(
    circuits: list[QuantumCircuit], problem: Problem, schedules: Sequence[Schedule]
) -> list[QuantumCircuit]:
    for circuit, time, schedule in zip(circuits, problem.times.tolist(), schedules, strict=True):
        circuit.metadata = {"time": time, "method": schedule.method, "num_steps": schedule.steps}
    return circuits


def _parts(problem: Problem) -> tuple[Any, ...]:
    return () if problem.observables is None else problem.observables.parts


def _observed(problem: Problem, values: list[tuple[float, float]], extra: dict[str, Any]) -> Any:
    if problem.observables is None:
        return None
    return problem.observables.reported([v[0] for v in values], [v[1] for v in values], extra)
