"""Estimators that take means from a simulated state, and add noise only if asked to."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence

import numpy as np
from qiskit.circuit import Parameter, QuantumCircuit
from qiskit.primitives import BaseEstimatorV2, StatevectorEstimator
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_aer.primitives import EstimatorV2 as AerEstimator

from ... import limits
from ...circuit.inspection import active_width, has_reset
from ...circuit.noise import without_idle_qubits
from ...circuit.plain import Ancillas, PlainCircuits
from ..draws import DEFAULT_DRAWS, MOST_DRAWS, Draws, Means, exact_draws, random_draws
from .estimator_base import DENSITY_QUBITS, CalledEstimator, PubBatch, Rows
from .kinds import hides_backend
from .sampler import first_integer

# Aer's own default number of trajectories, and the most rows that they are shared among.
_TRAJECTORIES = 1024
# Qiskit's own state vector is slow past the first width, and takes minutes past the second.
_QUICK_VECTOR = 12
_WIDEST_VECTOR = 20


class _Simulated(CalledEstimator):
    """Its precision is the size of normal noise that it adds, and costs no shots."""

    is_free = True

    def __init__(self, estimator: BaseEstimatorV2, plain_type: type) -> None:
        self.estimator, self.is_seeded = estimator, type(estimator) is plain_type
        self.precision = getattr(estimator, "options", estimator).default_precision
        self._wanted_draws = math.ceil(min(self.precision**-2, MOST_DRAWS)) if self.precision else 0

    def draws(
        self,
        circuit: QuantumCircuit,
        operators: Sequence[SparsePauliOp],
        chances: Sequence[float],
        rng: np.random.Generator,
    ) -> Draws:
        """As many random draws as scatter no more than the precision."""
        return exact_draws(chances, rng, max(self._wanted_draws, DEFAULT_DRAWS))

    def _executions(self, operators: Sequence[SparsePauliOp], shots: int | None) -> int:
        return shots or 0

    def row_precision(self, draws: Draws) -> float:
        """The noise of each row that leaves their mean with the estimator's precision."""
        return float(self.precision / np.linalg.norm(draws.weights))


class VectorEstimator(_Simulated):
    """``StatevectorEstimator``, which draws one outcome of each reset. So it gets none."""

    takes_resets = False

    def __init__(self, estimator: StatevectorEstimator) -> None:
        super().__init__(estimator, StatevectorEstimator)
        self.own_seed = first_integer(estimator.seed)

    def ancillas(self, circuits: PlainCircuits, spins: int, transpiled: bool) -> Ancillas:
        """Fresh ancillas for everything, or if those are too many, for all but the flips."""
        exact, drawn = Ancillas(resets=False), Ancillas(resets=False, draws=True)
        if circuits.width(exact) <= _QUICK_VECTOR:
            return exact
        if circuits.width(drawn) > spins:
            limits.require(
                circuits.width(drawn),
                _WIDEST_VECTOR,
                "StatevectorEstimator mishandles resets, and with fresh ancillas in their place "
                "the circuit takes {} qubits",
                "Use Aer's EstimatorV2, or leave the estimator out.",
            )
        return drawn

    def run(self, batch: PubBatch) -> list[Rows]:
        """Its noise is in the errors here, though the estimator itself states 0."""
        found = []
        for circuit, operators, draws in zip(
            batch.circuits, batch.operators, batch.draws, strict=True
        ):
            precision, metadata = self.row_precision(draws), circuit.metadata
            circuit, operators = without_idle_qubits(circuit, operators)
            if self.is_seeded:
                exact = _vector_means(circuit, operators, draws.values)
                values = np.random.default_rng(batch.seed).normal(exact, precision)
            else:
                own = PubBatch([0], [circuit], None, 0, [operators], [draws])
                values = self.read(self.estimator.run(own.pubs(precision)).result())[0].means.values
            said = {"target_precision": self.precision, "circuit_metadata": metadata}
            found.append(Rows(Means(values, np.full(values.shape, precision)), said))
        return found


def _vector_means(
    circuit: QuantumCircuit, operators: Sequence[SparsePauliOp], values: np.ndarray
) -> np.ndarray:
    """What the estimator computes. It would simulate the circuit again for each operator."""
    patterns, places = np.unique(values, axis=0, return_inverse=True)
    kets = (Statevector(circuit.assign_parameters(pattern)) for pattern in patterns)
    if circuit.num_qubits > _QUICK_VECTOR:
        means = np.array([[ket.expectation_value(o) for o in operators] for ket in kets])
    else:
        columns = np.transpose([ket.data for ket in kets])
        matrices = (operator.to_matrix(sparse=True) for operator in operators)
        means = np.transpose([(columns.conj() * (m @ columns)).sum(axis=0) for m in matrices])
    return means.real[places.ravel()]


class AerEstimatorKind(_Simulated):
    """Aer's ``EstimatorV2``, which states no error for the trajectories of resets or of noise."""

    def __init__(self, estimator: AerEstimator) -> None:
        super().__init__(estimator, AerEstimator)
        options = {**estimator.options.backend_options, **estimator.options.run_options}
        noise = options.get("noise_model")
        self._is_noisy = (noise is not None and not noise.is_ideal()) or hides_backend(estimator)
        self._method = options.get("method", "automatic")
        self._trajectories = options.get("shots") or _TRAJECTORIES
        self.own_seed = first_integer(options.get("seed_simulator"))

    def ancillas(self, circuits: PlainCircuits, spins: int, transpiled: bool) -> Ancillas:
        """One ancilla for all, and draws once a density matrix no longer fits."""
        is_wide = circuits.width(Ancillas()) > DENSITY_QUBITS
        return Ancillas(draws=is_wide and self._method != "density_matrix")

    def _is_mixed(self, circuit: QuantumCircuit) -> bool:
        return self._is_noisy or has_reset([circuit])

    def _holds_matrix(self, circuit: QuantumCircuit) -> bool:
        is_ours = self._method == "automatic" and active_width(circuit) <= DENSITY_QUBITS
        return is_ours or self._method == "density_matrix"

    def draws(
        self,
        circuit: QuantumCircuit,
        operators: Sequence[SparsePauliOp],
        chances: Sequence[float],
        rng: np.random.Generator,
    ) -> Draws:
        """Trajectories run in rows of their own, so that their spread can be seen."""
        if not self._is_mixed(circuit) or self._holds_matrix(circuit):
            return super().draws(circuit, operators, chances, rng)
        count = max(min(self._trajectories, _TRAJECTORIES), self._wanted_draws, 2)
        return random_draws(chances, rng, count)._replace(shots=max(self._trajectories // count, 1))

    def most_rows(self, circuit: QuantumCircuit, executions: int) -> float:
        """Any number: a circuit with no parameter is given one."""
        return math.inf

    def run(self, batch: PubBatch) -> list[Rows]:
        """Each pub runs on a freshly seeded copy."""
        found, seeds = [], np.random.default_rng(batch.seed)
        for k, (circuit, draws) in enumerate(zip(batch.circuits, batch.draws, strict=True)):
            options: dict[str, object] = {}
            if draws.shots is not None:
                options["shots"] = draws.shots
            elif self._is_mixed(circuit):
                options["method"] = "density_matrix"
            if draws.is_random and not circuit.parameters:
                circuit = circuit.copy()  # Aer repeats a circuit only for a parameter's values.
                circuit.global_phase = Parameter("repeat")
                draws = draws._replace(values=np.zeros((len(draws.weights), 1)))
            own = PubBatch([0], [circuit], None, 0, [batch.operators[k]], [draws])
            estimator = self._with(options, int(seeds.integers(2**40)))
            (rows,) = self.read(estimator.run(own.pubs(self.row_precision(draws))).result())
            found.append(Rows(rows.means, rows.metadata | {"target_precision": self.precision}))
        return found

    def _with(self, options: dict[str, object], seed: int) -> AerEstimator:
        """The estimator, or if anything must change or be seeded, a copy on the same simulator."""
        if not options and not self.precision:
            return self.estimator
        shared = [*vars(self.estimator).values(), *self.estimator.options.backend_options.values()]
        kept = {id(value): value for value in shared if value is not self.estimator.options}
        estimator = copy.deepcopy(self.estimator, kept)
        estimator.options.run_options.update(options, seed_simulator=seed)
        return estimator
