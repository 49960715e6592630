"""Each kind of estimator whose ``run`` we call."""

from __future__ import annotations

import copy
import inspect
import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from qiskit.circuit import Parameter, QuantumCircuit
from qiskit.primitives import BaseEstimatorV2, PubResult, StatevectorEstimator
from qiskit.quantum_info import SparseObservable, SparsePauliOp, Statevector
from qiskit_aer.primitives import EstimatorV2 as AerEstimator

from ... import limits
from ...circuit.inspection import active_width, has_reset, without_idle_qubits
from ...circuit.plain import Ancillas, PlainCircuits
from ..batches import Batch, Pub
from ..draws import (
    DEFAULT_DRAWS,
    MOST_DRAWS,
    SHOTS_A_DRAW,
    Draws,
    Means,
    exact_draws,
    random_draws,
    shared_draws,
)
from ..signal import RESOLVED
from ..tasks import JobResult, ProviderJob
from .primitive import (
    DENSITY_QUBITS,
    IBM_EXECUTIONS,
    Primitive,
    backend_of,
    device_of,
    first_integer,
    held_by,
    hides_backend,
    is_local,
    shot_limit,
)
from .translation import NoisyGates

# Aer's own default number of trajectories, and the most rows that they are shared among.
_TRAJECTORIES = 1024
# Qiskit's own state vector is slow past the first width, and takes minutes past the second.
_QUICK_VECTOR = 12
_WIDEST_VECTOR = 20
# IBM's defaults: its precision, twirls for a circuit, and factors of amplified noise.
_PRECISION = 1 / 64
_TWIRLS = 32
_NOISE_FACTORS = (1.0, 3.0, 5.0)
# A broken readout must not divide by 0.
_LEAST_CONTRAST = 0.01


class Row(NamedTuple):
    """The means of a pub's operators in one draw, and what the estimator said about the pub."""

    values: np.ndarray
    stds: np.ndarray
    metadata: dict[str, object]


class Estimator(Primitive[Row]):
    """By itself it serves any estimator that we do not know.

    Attributes:
        precision: The precision that the caller set, or 0.
        shots: The shots that the caller set for one circuit in one basis, if any.
        takes_projectors: Whether it may take a ``SparseObservable`` as it stands.
    """

    precision = 0.0
    shots: int | None = None
    takes_projectors = True

    def __init__(self, estimator: BaseEstimatorV2) -> None:
        self.estimator, backend = estimator, backend_of(estimator)
        self.is_remote = backend is None or not is_local(backend)
        self.device = device_of(estimator)
        self.noisy, self.precision = self.device is not None, _default_precision(estimator)
        self.shots = shots_for(self.precision) if self.precision else None
        self.facts = type(estimator).__name__, getattr(backend, "name", None), self.shots

    def native(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """The circuit in gates that the estimator gets right. A noise model may route it."""
        if isinstance(self.translation, NoisyGates) and circuit.layout is None:
            return self.translation.placed(circuit)
        return self.translation.finished([circuit])[0]

    def draws(self, pub: Pub, chances: Sequence[float], rng: np.random.Generator) -> Draws:
        """The draws of a circuit whose flips have these chances, within the limit on shots."""
        if self.shots is None:
            return exact_draws(chances, rng, DEFAULT_DRAWS)
        most = shot_limit(backend_of(self.estimator)) or self.most_shots
        return shared_draws(chances, rng, self.shots, most)

    def executions(self, pub: Pub) -> int:
        """The shots of one draw, over all the bases that its operators are measured in."""
        return (pub.shots or 0) * pub.bases

    def company(self, pub: Pub) -> Hashable | None:
        """If we can seed it, each pub is a job of its own, for any worker."""
        return None if self.is_seeded else ()

    def submit(self, batch: Batch) -> ProviderJob:
        """The estimator's job."""
        return self.estimator.run([_as_given(pub, self.precision_of(batch)) for pub in batch.pubs])

    def precision_of(self, batch: Batch) -> float | None:
        """The precision that gives the batch its shots, or ``None`` for the estimator's own."""
        # Estimators round 1/precision² up.
        return None if batch.shots in (None, self.shots) else (batch.shots or 1) ** -0.5 + 1e-12

    def read(self, result: JobResult) -> list[Row]:
        """The means of each draw."""
        return [
            Row(*row, dict(each.metadata))
            for each in result
            for row in zip(*self.means_in(each), strict=True)
        ]

    def means_in(self, result: PubResult) -> Means:
        """One pub's means, with a row for each draw. Errors that it does not state are NaN."""
        values = np.atleast_2d(result.data.evs)
        return Means(values, np.broadcast_to(getattr(result.data, "stds", np.nan), values.shape))

    def averaged(self, pub: Pub, draws: Draws, rows: Means) -> Means:
        """The means over the draws. Errors that are not stated are the most that shots allow."""
        sizes = np.array([np.abs(operator.coeffs).sum() for operator in pub.operators])
        shots = draws.shots or np.nan
        most = np.sqrt(((sizes**2 - rows.values**2).clip(0) + 1 / shots) / shots)
        return draws.averaged(Means(rows.values, np.where(np.isnan(rows.stds), most, rows.stds)))


def _as_given(pub: Pub, precision: float | None) -> tuple[object, ...]:
    """The pub as Qiskit takes it, with an axis of draws before that of the operators."""
    return pub.circuit, pub.operators, pub.values[:, None] if pub.values.size else None, precision


def shots_for(precision: float) -> int:
    """The shots that Qiskit's estimators take for a precision."""
    limits.require(
        precision**-2,
        limits.SHOTS,
        f"The estimator's precision of {precision:g} takes {{}} shots",
        "Ask for less.",
    )
    return math.ceil(1 / precision**2)


def _default_precision(estimator: BaseEstimatorV2) -> float:
    """Estimators keep it in an attribute, in their options, or as the default of ``run``."""
    owners = estimator, getattr(estimator, "options", None)
    found = [getattr(owner, "default_precision", None) for owner in owners]
    found.append(
        getattr(inspect.signature(estimator.run).parameters.get("precision"), "default", 0)
    )
    return next((float(value) for value in found if isinstance(value, int | float)), 0.0)


class _Simulated(Estimator):
    """It takes means from a simulated state. Its precision is normal noise, and costs no shots."""

    is_free, takes_projectors = True, False

    def __init__(self, estimator: BaseEstimatorV2, plain_type: type) -> None:
        self.estimator, self.is_seeded = estimator, type(estimator) is plain_type
        self.precision = getattr(estimator, "options", estimator).default_precision
        self._wanted_draws = math.ceil(min(self.precision**-2, MOST_DRAWS)) if self.precision else 0

    def draws(self, pub: Pub, chances: Sequence[float], rng: np.random.Generator) -> Draws:
        """As many random draws as scatter no more than the precision."""
        return exact_draws(chances, rng, max(self._wanted_draws, DEFAULT_DRAWS))

    def takes_rows(self, pub: Pub) -> bool:
        """All of them, even of a circuit with no parameter."""
        return True

    def executions(self, pub: Pub) -> int:
        """Its trajectories, if it has any."""
        return pub.shots or 0

    def company(self, pub: Pub) -> None:
        """None: each pub has options of its own."""

    def averaged(self, pub: Pub, draws: Draws, rows: Means) -> Means:
        """The rows are exact, or trajectories. The precision is added to their mean."""
        values, stds = draws.averaged(Means(rows.values, 0 * rows.values))
        return Means(values, np.hypot(stds, self.precision))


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

    def run(self, batch: Batch) -> list[Row]:
        """Its noise is in the errors here, though the estimator itself states 0."""
        (pub,) = batch.pubs
        circuit, operators = without_idle_qubits(pub.circuit, pub.operators)
        if not self.is_seeded:
            given = _as_given(replace(pub, circuit=circuit, operators=operators), 0)
            return self.read(self.estimator.run([given]).result())
        return [Row(row, 0 * row, {}) for row in _vector_means(circuit, operators, pub.values)]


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
        held = held_by(estimator)
        self.noise = options.get("noise_model") or (held and held.options.noise_model)
        if self.noise is not None and not self.noise.is_ideal():
            self.translation = NoisyGates(self.noise)
        self.noisy = isinstance(self.translation, NoisyGates) or hides_backend(estimator)
        self._method = options.get("method", "automatic")
        self._trajectories = options.get("shots") or _TRAJECTORIES
        self.own_seed = first_integer(options.get("seed_simulator"))

    def ancillas(self, circuits: PlainCircuits, spins: int, transpiled: bool) -> Ancillas:
        """One ancilla for all, and draws once a density matrix no longer fits."""
        is_wide = circuits.width(Ancillas()) > DENSITY_QUBITS
        return Ancillas(draws=is_wide and self._method != "density_matrix")

    def _is_mixed(self, circuit: QuantumCircuit) -> bool:
        return self.noisy or has_reset([circuit])

    def _holds_matrix(self, circuit: QuantumCircuit) -> bool:
        is_ours = self._method == "automatic" and active_width(circuit) <= DENSITY_QUBITS
        return is_ours or self._method == "density_matrix"

    def draws(self, pub: Pub, chances: Sequence[float], rng: np.random.Generator) -> Draws:
        """Trajectories run in rows of their own, so that their spread can be seen."""
        if not self._is_mixed(pub.circuit) or self._holds_matrix(pub.circuit):
            return super().draws(pub, chances, rng)
        count = max(min(self._trajectories, _TRAJECTORIES), self._wanted_draws, 2)
        return random_draws(chances, rng, count)._replace(shots=max(self._trajectories // count, 1))

    def submit(self, batch: Batch) -> ProviderJob:
        """The job of the estimator, or if anything must change, of a copy on the same simulator."""
        (pub,), estimator = batch.pubs, self.estimator
        if len(pub.values) > 1 and not pub.values.size:
            circuit = pub.circuit.copy()  # Aer repeats a circuit only for a parameter's values.
            circuit.global_phase = Parameter("repeat")
            pub = replace(pub, circuit=circuit, values=np.zeros((len(pub.values), 1)))
        if self._is_mixed(pub.circuit):
            shared = [*vars(estimator).values(), *estimator.options.backend_options.values()]
            kept = {id(value): value for value in shared if value is not estimator.options}
            estimator = copy.deepcopy(estimator, kept)
            options = {"shots": pub.shots} if pub.shots else {"method": "density_matrix"}
            estimator.options.run_options.update(options, seed_simulator=batch.seed)
        return estimator.run([_as_given(pub, 0)])


class IbmEstimator(Estimator):
    """The runtime's ``EstimatorV2``, on a device or in its local testing mode.

    It sizes its twirling and its readout calibration by one pub's shots, and extrapolates each row
    to zero noise alone. None of that suits many draws of a few shots, so those run on a copy with
    other options.
    """

    shots: int

    def __init__(self, estimator: BaseEstimatorV2) -> None:
        super().__init__(estimator)
        options, resilience = estimator.options, estimator.options.resilience
        self.is_seeded = not self.is_remote
        self.own_seed = first_integer(options.simulator.seed_simulator)
        self.shots = first_integer(options.default_shots) or shots_for(self.precision or _PRECISION)
        self.precision = self.shots**-0.5
        level = first_integer(options.resilience_level, 1) or 0
        self._calibrates = _chosen(resilience.measure_mitigation, level >= 1)
        self._factors: Sequence[float] = (1.0,)
        if _chosen(resilience.zne_mitigation, level >= 2):
            given = resilience.zne.noise_factors
            self._factors = given if isinstance(given, list | tuple) else _NOISE_FACTORS
        if self.device is None:  # Its twirling gives a layer of ``u`` or ``ry`` gates one angle.
            self.translation = NoisyGates(None)
        self.takes_projectors = not self._calibrates  # It cannot correct their readout.
        self.facts += (self.shots, self._calibrates, tuple(self._factors))
        # The calibration takes as many shots as one circuit. Another grouping than ours of the
        # strings may need more bases, and twirling rounds the shots up.
        self._calibration_shots = min(self.shots, IBM_EXECUTIONS // 4)
        self._most_executions = 0.8 * IBM_EXECUTIONS - self._calibration_shots

    def draws(self, pub: Pub, chances: Sequence[float], rng: np.random.Generator) -> Draws:
        """One row, in all of its bases, must fit in a job beside the calibration."""
        most = self._most_executions / (pub.bases * len(self._factors) + 1)
        return shared_draws(chances, rng, self.shots, most)

    def executions(self, pub: Pub) -> int:
        """The shots of one draw, in all bases and at all factors of noise."""
        return super().executions(pub) * len(self._factors)

    def load(self, pub: Pub) -> float:
        """By IBM's limit on a job's shots."""
        return self.executions(pub) / self._most_executions

    def submit(self, batch: Batch) -> ProviderJob:
        """The job of a copy that is seeded, fitted to draws, and told its factors of noise."""
        is_shared, options = batch.shots != self.shots, copy.deepcopy(self.estimator.options)
        if not self.is_remote:
            options.simulator.seed_simulator = batch.seed
        if len(self._factors) > 1:  # Its own default differs between amplifiers and releases.
            options.resilience.zne.noise_factors = self._factors
        if is_shared and batch.shots is not None:
            twirls = max(min(_TWIRLS, batch.shots // SHOTS_A_DRAW), 1)
            each = batch.shots // twirls
            options.twirling.num_randomizations = twirls
            options.twirling.shots_per_randomization = each
            if self._calibrates:
                options.resilience.measure_mitigation = True
                learning = options.resilience.measure_noise_learning
                learning.num_randomizations = math.ceil(self._calibration_shots / each)
            if len(self._factors) > 1:  # We extrapolate ourselves, so it need fit nothing.
                options.resilience.zne_mitigation = True
                options.resilience.zne.extrapolator = "fallback"
        return self._with(options).run([_as_given(p, self.precision_of(batch)) for p in batch.pubs])

    def _with(self, options: object) -> BaseEstimatorV2:
        if "options" not in vars(self.estimator):  # Older runtimes take them only when made.
            return type(self.estimator)(self.estimator.mode or self.estimator.backend(), options)
        estimator = copy.copy(self.estimator)
        estimator.options = options
        return estimator

    def means_in(self, result: PubResult) -> Means:
        """Along a last axis come the means themselves, and then those at each factor of noise."""
        data = result.data
        # Errors from the spread of a few twirls can be far too small, so shot noise is their floor.
        floor = data.ensemble_standard_error if "ensemble_standard_error" in data else 0
        values, stds = (np.atleast_2d(a)[..., None] for a in (data.evs, np.fmax(data.stds, floor)))
        if "evs_noise_factors" not in data:
            return Means(values, stds)
        shape = *values.shape[:2], -1
        return Means(
            np.dstack([values, data.evs_noise_factors.reshape(shape)]),
            np.dstack([stds, data.ensemble_stds_noise_factors.reshape(shape)]),
        )

    def averaged(self, pub: Pub, draws: Draws, rows: Means) -> Means:
        """Draws are averaged before they are extrapolated. The errors hold the calibration's."""
        own = Means(rows.values[..., 0], rows.stds[..., 0])
        if rows.values.shape[2] > 1:
            ours = self._extrapolated(draws, Means(rows.values[..., 1:], rows.stds[..., 1:]))
            # IBM's own error comes from the residuals of its fit, and may be small by luck.
            is_single = len(draws.weights) == 1
            own = Means(own.values, np.fmax(own.stds, ours.stds)) if is_single else ours
        values, stds = draws.averaged(own)
        shares = [self._calibration_error(operator) for operator in pub.operators]
        return Means(values, np.hypot(stds, values * shares))

    def _extrapolated(self, draws: Draws, rows: Means) -> Means:
        """Rows whose mean is at zero noise, and whose spread is the error of that mean.

        A straight line is fitted to the logarithms of the means, or if those are not resolved, to
        the means. Each row then moves the result as it does to first order.
        """
        weights = np.linalg.pinv(np.vander(self._factors, 2))[1]
        flat = Means(*(part.reshape(len(part), -1) for part in rows))
        means, stds = (part.reshape(rows.values.shape[1:]) for part in draws.averaged(flat))
        chosen = np.atleast_1d(self.estimator.options.resilience.zne.extrapolator)[0]
        decays = (means * np.sign(means[:, :1]) > RESOLVED * stds).all(axis=1, keepdims=True)
        decays &= str(chosen) != "linear"
        safe = np.where(decays, means, 1)
        curved = np.sign(safe[:, :1]) * np.exp(np.log(np.abs(safe)) @ weights)[:, None]
        slopes = np.where(decays, curved * weights / safe, weights)
        return Means(
            (rows.values * slopes).sum(axis=2), np.hypot.reduce(rows.stds * slopes, axis=2)
        )

    def _calibration_error(self, operator: SparsePauliOp | SparseObservable) -> float:
        """The relative error of the calibrated readout, for the operator's worst string."""
        target = self.estimator.backend().target
        if not self._calibrates or "measure" not in target:
            return 0.0
        measured = (target["measure"].get((qubit,)) for qubit in range(operator.num_qubits))
        contrasts = np.array([1 - 2 * (getattr(each, "error", 0) or 0) for each in measured])
        fidelity = min((contrasts[on].prod() for _, on, _ in operator.to_sparse_list()), default=1)
        return math.sqrt(
            (max(abs(fidelity), _LEAST_CONTRAST) ** -2.0 - 1) / self._calibration_shots
        )


def _chosen(option: object, default: bool) -> bool:
    """The runtime marks an option that was not set by ``None``, or by a value of its own."""
    return option if isinstance(option, bool) else default
