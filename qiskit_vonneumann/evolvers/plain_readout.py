"""Reading observables from plain N-qubit circuits, with another estimator."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BaseEstimatorV2, StatevectorEstimator
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_aer.primitives import EstimatorV2 as AerEstimator

from .. import limits
from ..algebra.pauli import IDENTITY
from ..circuit.conjugate import in_standard_gates
from ..circuit.plain import mixture, plain_circuits
from ..primitives.reconstruction import require_tomography
from ..problem.checked import Problem
from ..schedule.stages import Schedule
from .readout import Measurements, Readout, Request, Transpile

# Up to here a simulator gives every coefficient in less time than planning takes.
_FREE_QUBITS = 4


class PlainReadout(Readout):
    """One circuit for each time. A mixed state is averaged over its eigenstates."""

    def __init__(self, request: Request, estimator: BaseEstimatorV2) -> None:
        super().__init__(request)
        self._estimator = estimator

    def check(self) -> None:
        """Refuse what plain circuits cannot hold."""
        if check_plain(self._estimator, self.problem):
            require_tomography(self.problem.basis, len(self.problem.times))

    def build(self, schedules: Sequence[Schedule]) -> list[QuantumCircuit]:
        """The circuit of each time."""
        assert self.problem.state is not None
        start = in_standard_gates(mixture(self.problem.state)[0])
        circuits = plain_circuits(
            start, schedules, np.zeros(len(schedules)), self.request.settings.barriers
        )
        return self.labelled(circuits, schedules)

    def run(self, circuits: list[QuantumCircuit]) -> Measurements:
        """Ask the estimator."""
        return _estimated(self._estimator, self.problem, circuits, self.request.transpile)

    def read(
        self, schedules: Sequence[Schedule], circuits: Any, data: Measurements
    ) -> Measurements:
        """The estimator has given numbers already."""
        return data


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


def _estimated(
    estimator: BaseEstimatorV2,
    problem: Problem,
    circuits: list[QuantumCircuit],
    transpile: Transpile | None,
) -> Measurements:
    assert problem.state is not None
    basis, whole = problem.basis, check_plain(estimator, problem)
    _, values, weights = mixture(problem.state)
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
            for c in (map(transpile, circuits) if transpile else circuits)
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


def _parts(problem: Problem) -> tuple[Any, ...]:
    return () if problem.observables is None else problem.observables.parts


def _observed(problem: Problem, values: list[tuple[float, float]], extra: dict[str, Any]) -> Any:
    if problem.observables is None:
        return None
    return problem.observables.reported([v[0] for v in values], [v[1] for v in values], extra)
