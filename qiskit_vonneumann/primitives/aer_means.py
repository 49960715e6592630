"""The means of observables from plain circuits on Aer, where the user gave no estimator.

Each string is simulated on its light cone alone, exactly while that fits. What is left runs as one
matrix product if it is pure, and as trajectories if it is mixed.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cache, partial
from itertools import repeat
from typing import NamedTuple

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator

from .. import limits
from ..algebra.pauli import PauliString
from ..circuit.cones import ConeCircuits, cone_of
from ..circuit.conjugate import in_standard_gates
from ..circuit.history import blank_like
from ..sampling.batches import fingerprint
from ..sampling.matrix_product import final_tensors, simulator_for, string_means
from ..sampling.pasts import ran, saved_data
from ..schedule.stages import Schedule, shared_pasts

# The widest exact simulations, as the logarithm of their amplitudes: that needs no second thought,
# that is worth having for each string apart, and that beats the alternative.
_TRIVIAL = 16
_EACH = 18
_LARGEST = 22
# Trajectories of more spins than this are matrix products.
_DENSE_TRAJECTORY = 14
# Trajectories run until the standard errors are within the tolerance, or they have done this work,
# in updates of an amplitude: about 20 s. The fewest still give a fair estimate of their spread.
_WORK = 1e10
_FEWEST = 200
_MOST = 32768
# In updates of an amplitude: any gate, any decomposition, and that of a bond of D states over D³.
_GATE_OVERHEAD = 2000
_DECOMPOSITION_OVERHEAD = 20_000
_DECOMPOSITION_WORK = 30
# A matrix product's truncation may cause this share of the tolerance, or of the least noise.
_TRUNCATION_SHARE = 0.1
_LEAST_NOISE = 1e-2

Terms = Mapping[PauliString, float]


class Means(NamedTuple):
    """Means and their standard errors, with a row for each time."""

    values: np.ndarray
    stds: np.ndarray


class AerMeans:
    """Plans the simulations of some operators that hold no identity, and then runs them."""

    def __init__(
        self,
        start: QuantumCircuit,
        schedules: Sequence[Schedule],
        operators: Sequence[Terms],
        tolerance: float,
    ) -> None:
        self._operators, self._tolerance, self._count = operators, tolerance, len(schedules)
        strings = sorted({pauli for terms in operators for pauli in terms})
        width, start = start.num_qubits, in_standard_gates(start)
        circuits_on = cache(partial(ConeCircuits, start, schedules))
        self._exact: dict[ConeCircuits, list[PauliString]] = {}
        self._rest: list[PauliString] = []
        if not strings:
            return
        is_narrow = 2 * width <= _TRIVIAL
        whole = circuits_on(
            frozenset(range(width)) if is_narrow else cone_of(strings, schedules, width)
        )
        if _size(whole) <= _EACH:
            self._exact[whole] = strings
            return
        for pauli in strings:
            own = circuits_on(cone_of([pauli], schedules, width))
            if _size(own) <= _EACH:
                self._exact.setdefault(own, []).append(pauli)
            else:
                self._rest.append(pauli)
        if self._rest:
            self._wide = circuits_on(cone_of(self._rest, schedules, width))
            if _size(self._wide) <= _LARGEST and _dense_work(self._wide) <= 2 * _WORK:
                self._exact[self._wide], self._rest = self._rest, []
        for circuits in self._exact:
            _require_work(_dense_work(circuits))

    def run(self) -> Means:
        """The means of the operators."""
        values, stds = np.zeros((2, self._count, len(self._operators)))
        for circuits, strings in self._exact.items():
            values += _exact_means(circuits, strings) @ self._weights(strings)
        if self._rest:
            strings = [pauli.moved(self._wide.places) for pauli in self._rest]
            weights = self._weights(self._rest)
            for index, circuit in enumerate(self._wide.histories):
                found = (
                    self._sampled(circuit, strings, weights)
                    if self._wide.is_mixed
                    else self._pure(circuit, strings, weights)
                )
                values[index] += found.values
                stds[index] = found.stds
        return Means(values, stds)

    def _weights(self, strings: Sequence[PauliString]) -> np.ndarray:
        return np.array([[terms.get(pauli, 0.0) for terms in self._operators] for pauli in strings])

    def _pure(
        self, circuit: QuantumCircuit, strings: list[PauliString], weights: np.ndarray
    ) -> Means:
        tensors = final_tensors(circuit, (_TRUNCATION_SHARE * self._tolerance) ** 2)
        return Means(string_means(tensors, strings) @ weights, np.zeros(weights.shape[1]))

    def _sampled(
        self, circuit: QuantumCircuit, strings: list[PauliString], weights: np.ndarray
    ) -> Means:
        """Average trajectories. A first few show how many the tolerance asks for."""
        simulator, work = _trajectory_simulator(circuit)
        _require_work(_FEWEST * self._count * work)
        circuit = _saving(circuit.copy(), strings, pershot=True)
        # Aer gives shot k the seed plus k, so the second batch must start beyond the first.
        seed = fingerprint([circuit]) % 2**30

        def batch(shots: int, skipped: int) -> np.ndarray:
            (data,) = ran(simulator, [circuit], shots=shots, seed_simulator=seed + skipped)
            return np.transpose([np.resize(data[str(k)], shots) for k in range(len(strings))])

        samples = batch(_FEWEST, 0)
        needed = min(
            samples.var(axis=0).max() / self._tolerance**2, _WORK / self._count / work, _MOST
        )
        if needed > _FEWEST:
            samples = np.vstack([samples, batch(math.ceil(needed - _FEWEST), _FEWEST)])
        return averaged(samples @ weights, np.abs(weights).max(axis=0))


def averaged(samples: np.ndarray, sizes: np.ndarray) -> Means:
    """The means of random draws, along the first axis, of operators with these largest terms."""
    count = len(samples)
    # Draws that all agree do not prove that the next would: one more might turn a term over.
    unseen = (2 * sizes) ** 2 / count
    return Means(samples.mean(axis=0), np.sqrt((samples.var(axis=0, ddof=1) + unseen) / count))


def _size(circuits: ConeCircuits) -> int:
    return len(circuits.places) * (2 if circuits.is_mixed else 1)


def _dense_work(circuits: ConeCircuits) -> float:
    """Each shared past counts once."""
    paths, gates = circuits.histories.paths, 0
    for run in shared_pasts(paths):
        gates += sum(map(len, paths[run[-1][0]][: run[-1][1]]))
        gates += sum(len(piece) for index, shared in run for piece in paths[index][shared:])
    return gates * 2.0 ** _size(circuits)


def _require_work(work: float) -> None:
    limits.require(
        work,
        limits.SIMULATOR_WORK,
        "Simulating the observables' light cones takes {} updates of an amplitude",
        "Shorten the time, or pass the estimator of a device.",
    )


def _saving(
    circuit: QuantumCircuit, strings: Sequence[PauliString], pershot: bool
) -> QuantumCircuit:
    for index, pauli in enumerate(strings):
        operator = SparsePauliOp(pauli.letters[::-1])
        circuit.save_expectation_value(operator, pauli.qubits, str(index), pershot=pershot)
    return circuit


def _exact_means(circuits: ConeCircuits, strings: Sequence[PauliString]) -> np.ndarray:
    moved = [pauli.moved(circuits.places) for pauli in strings]
    saves = _saving(blank_like(circuits.histories.paths[0][0]), moved, pershot=False)
    simulator = AerSimulator(method="density_matrix" if circuits.is_mixed else "statevector")
    found = saved_data(circuits.histories, repeat(saves), simulator)
    return np.array([[data[str(k)] for k in range(len(strings))] for data in found])


def _trajectory_simulator(circuit: QuantumCircuit) -> tuple[AerSimulator, float]:
    """The simulator, and the work of one trajectory. A trial one shows how large the bonds get."""
    dense_work = len(circuit) * (2.0**circuit.num_qubits + _GATE_OVERHEAD)
    if circuit.num_qubits > _DENSE_TRAJECTORY:
        weight = (_TRUNCATION_SHARE * _LEAST_NOISE) ** 2
        bonds = np.array(
            [tensor.shape[-1] for tensor in final_tensors(circuit, weight)], dtype=float
        )
        each = _DECOMPOSITION_OVERHEAD + _DECOMPOSITION_WORK * np.mean(bonds**3)
        if len(circuit) * each < dense_work:
            return simulator_for(circuit, weight), float(len(circuit) * each)
    return AerSimulator(method="statevector"), dense_work
