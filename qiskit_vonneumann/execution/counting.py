"""Estimators that only count a backend's shots. We do the counting, through our samplers.

Qiskit's ``BackendEstimatorV2`` hides the provider's jobs in a thread, where they cannot be named,
cancelled or used again, and it keeps no limit on shots. Its errors also ignore that strings of one
basis are correlated.
"""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from itertools import count

import numpy as np
from qiskit.circuit import ClassicalRegister, QuantumCircuit
from qiskit.primitives import BackendEstimatorV2, BackendSamplerV2
from qiskit.providers import BackendV2
from qiskit.quantum_info import PauliList, SparsePauliOp

from .backends.estimator_base import Estimator, Pub, Rows, Through, bases_of, shots_for
from .backends.kinds import device_of, is_local, kind_of
from .backends.providers import Provider
from .backends.sampler import first_integer
from .batches import Batch
from .draws import Means
from .outcomes import Outcomes
from .tasks import JobResult, Task


class CountingEstimator(Estimator[Outcomes]):
    """Measures each group of strings in its basis, with the shots of the estimator's precision."""

    def __init__(self, estimator: BackendEstimatorV2, backend: BackendV2) -> None:
        options = estimator.options
        if not options.default_precision > 0:
            raise ValueError(
                "An estimator that takes shots needs a default_precision above 0, but it is "
                f"{options.default_precision}. For exact means, leave the estimator out."
            )
        self.precision, self._is_grouped = options.default_precision, options.abelian_grouping
        self.shots = shots_for(options.default_precision)
        seeded = (
            {} if options.seed_simulator is None else {"seed_simulator": options.seed_simulator}
        )
        sampler = BackendSamplerV2(
            backend=backend, options={"run_options": {} if is_local(backend) else seeded}
        )
        self._sampler, self.device = kind_of(sampler), device_of(sampler)
        self.facts = backend.name, self._is_grouped
        self.is_remote = isinstance(self._sampler, Provider)
        self.own_seed = first_integer(options.seed_simulator, self._sampler.own_seed)

    def rows(
        self,
        pubs: Sequence[Pub],
        seeds: np.random.Generator,
        spread: bool,
        through: Through[Outcomes],
    ) -> list[Rows]:
        """A circuit for each basis and draw of each pub."""
        groups = [self._groups(pub.operators) for pub in pubs]
        bases = [(pub, strings) for pub, own in zip(pubs, groups, strict=True) for strings in own]
        measuring = self._measuring([(pub.circuit, strings) for pub, strings in bases])
        circuits, shots = [], []
        for (pub, _), circuit in zip(bases, measuring, strict=True):
            circuits += _bound(circuit, pub)
            shots += [pub.draws.shots] * len(pub.draws.weights)
        found, places = through(self._sampler.batches(circuits, shots, seeds, spread)), count()
        rows = []
        for pub, own in zip(pubs, groups, strict=True):
            means, variances = np.zeros((2, len(pub.draws.weights), len(pub.operators)))
            for strings in own:
                support, weights = _support(strings), _weights(strings, pub.operators)
                masks = (strings.x | strings.z)[:, support].T.astype(int)
                for row in range(len(means)):
                    outcomes = replace(Outcomes.pooled(found[next(places)]), num_bits=len(support))
                    signs = 1 - 2 * (outcomes.bits() @ masks % 2)
                    mean, std = outcomes.average(signs @ weights)
                    means[row] += mean
                    variances[row] += std**2
            said = {"target_precision": self.precision, "circuit_metadata": pub.circuit.metadata}
            rows.append(Rows(Means(means, np.sqrt(variances)), {**said, "shots": self.shots}))
        return rows

    def _groups(self, operators: Sequence[SparsePauliOp]) -> list[PauliList]:
        groups = [basis.paulis for basis in bases_of(operators)]
        return groups if self._is_grouped else [PauliList(p) for group in groups for p in group]

    def _measuring(
        self, bases: Sequence[tuple[QuantumCircuit, PauliList]]
    ) -> Sequence[QuantumCircuit]:
        """Each circuit in the backend's gates, measured in the basis of its strings."""
        translation, turns = self._sampler.translation, [_turns(strings) for _, strings in bases]
        is_placed = bases[0][0].layout is not None
        if is_placed:  # The rest may hold a provider's gates that no translation knows.
            turns = list(translation.native(turns))
        circuits = [_measured(*basis, own) for basis, own in zip(bases, turns, strict=True)]
        if is_placed:
            return translation.finished(circuits)
        return translation.fitted(circuits, translation.qubits_for(circuits))

    def start(self, batch: Batch, executor: Executor | None) -> Task[Outcomes]:
        """The sampler's job."""
        return self._sampler.start(batch, executor)

    def read(self, result: JobResult) -> list[Outcomes]:
        """The outcomes in a provider's result."""
        assert isinstance(self._sampler, Provider)
        return self._sampler.read(result)


def _support(strings: PauliList) -> list[int]:
    return np.flatnonzero((strings.x | strings.z).any(axis=0)).tolist()


def _turns(strings: PauliList) -> QuantumCircuit:
    """The gates that turn the basis of these strings into that of Z."""
    circuit = QuantumCircuit(_support(strings)[-1] + 1)
    for qubit in np.flatnonzero(strings.x.any(axis=0)).tolist():
        if strings.z[:, qubit].any():
            circuit.sdg(qubit)
        circuit.h(qubit)
    return circuit


def _measured(circuit: QuantumCircuit, strings: PauliList, turns: QuantumCircuit) -> QuantumCircuit:
    circuit, support = circuit.copy(), _support(strings)
    for gate in turns.data:
        circuit.append(gate.operation, [turns.find_bit(qubit).index for qubit in gate.qubits])
    circuit.add_register(bits := ClassicalRegister(len(support), "meas"))
    circuit.measure(support, bits)
    return circuit


def _bound(circuit: QuantumCircuit, pub: Pub) -> list[QuantumCircuit]:
    """The circuit for each draw. Translation may have dropped a flip that changes nothing."""
    columns = {parameter: k for k, parameter in enumerate(pub.circuit.parameters)}
    values = pub.draws.values[:, [columns[parameter] for parameter in circuit.parameters]]
    patterns, places = np.unique(values, axis=0, return_inverse=True)
    bound = [circuit.assign_parameters(pattern) for pattern in patterns]
    for each in bound:
        each.metadata = {}  # Providers send it along, and it lists the chance of every flip.
    return [bound[place] for place in places.ravel()]


def _weights(strings: PauliList, operators: Sequence[SparsePauliOp]) -> np.ndarray:
    """The coefficient of each string in each operator."""
    rows = {label: row for row, label in enumerate(strings.to_labels())}
    weights = np.zeros((len(strings), len(operators)))
    for column, operator in enumerate(operators):
        for label, coefficient in operator.to_list():
            if label in rows:
                weights[rows[label], column] += coefficient.real
    return weights
