"""IBM's estimator, on a device or in its local testing mode.

It sizes its twirling and its readout calibration by one pub's shots, and extrapolates each row of
parameters to zero noise alone. None of that suits many draws of a few shots, so those run on a
copy with other options.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BaseEstimatorV2, PubResult
from qiskit.quantum_info import SparsePauliOp

from ..draws import Draws, Means, shared_draws
from ..tasks import ProviderJob
from .estimator_base import CalledEstimator, Pub, PubBatch, bases_of, shots_for
from .providers import IBM_EXECUTIONS
from .sampler import first_integer
from .translation import NoisyGates

# The runtime's defaults: its precision, twirls for a circuit, and factors of amplified noise.
_PRECISION = 1 / 64
_TWIRLS = 32
_FOLDED = (1.0, 3.0, 5.0)
_AMPLIFIED = (1.0, 1.5, 2.0, 2.5, 3.0)
_FEWEST_SHOTS_A_TWIRL = 4
# A mean decays exponentially with noise only where it is so many errors away from 0.
_RESOLVED = 3
# A broken readout must not divide by 0.
_LEAST_CONTRAST = 0.01


class IbmEstimator(CalledEstimator):
    """The runtime's ``EstimatorV2``."""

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
            usual = _AMPLIFIED if resilience.zne.amplifier == "pea" else _FOLDED
            self._factors = given if isinstance(given, list | tuple) else usual
        self.facts += (self._calibrates, tuple(self._factors))
        # The calibration takes as many shots as one circuit. Another grouping than ours of the
        # strings may need more bases, and twirling rounds the shots up.
        self.most_executions = 0.8 * IBM_EXECUTIONS - min(self.shots, IBM_EXECUTIONS / 4)

    def native(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """Its twirling gives a layer of ``u`` or ``ry`` gates one angle. No device has those."""
        return circuit if self.device is not None else NoisyGates(None).native([circuit])[0]

    def draws(
        self,
        circuit: QuantumCircuit,
        operators: Sequence[SparsePauliOp],
        chances: Sequence[float],
        rng: np.random.Generator,
    ) -> Draws:
        """One row, in all of its bases, must fit in a job beside the calibration."""
        most = self.most_executions / (self._executions(operators, 1) + 1)
        return shared_draws(chances, rng, self.shots, most)

    def _executions(self, operators: Sequence[SparsePauliOp], shots: int | None) -> int:
        return (shots or 0) * len(bases_of(operators)) * len(self._factors)

    def submit(self, batch: PubBatch) -> ProviderJob:
        """The job of the estimator itself, or of a copy that is seeded or fitted to draws."""
        is_shared = batch.shots != self.shots
        if not is_shared and self.is_remote:
            return super().submit(batch)
        options = copy.deepcopy(self.estimator.options)
        if not self.is_remote:
            options.simulator.seed_simulator = batch.seed
        if is_shared and batch.shots is not None:
            twirls = max(min(_TWIRLS, batch.shots // _FEWEST_SHOTS_A_TWIRL), 1)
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
        return self._with(options).run(batch.pubs(self.precision_of(batch)))

    def _with(self, options: object) -> BaseEstimatorV2:
        if "options" not in vars(self.estimator):  # Older runtimes take them only when made.
            return type(self.estimator)(self.estimator.mode or self.estimator.backend(), options)
        estimator = copy.copy(self.estimator)
        estimator.options = options
        return estimator

    @property
    def _calibration_shots(self) -> int:
        return min(self.shots, IBM_EXECUTIONS // 4)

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

    def averaged(self, pub: Pub, rows: Means) -> Means:
        """Draws are averaged before they are extrapolated. The errors hold the calibration's."""
        own = Means(rows.values[..., 0], rows.stds[..., 0])
        if rows.values.shape[2] > 1:
            ours = self._extrapolated(pub.draws, Means(rows.values[..., 1:], rows.stds[..., 1:]))
            # IBM's own error comes from the residuals of its fit, and may be small by luck.
            is_single = len(pub.draws.weights) == 1
            own = Means(own.values, np.fmax(own.stds, ours.stds)) if is_single else ours
        values, stds = pub.draws.averaged(own)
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
        decays = (means * np.sign(means[:, :1]) > _RESOLVED * stds).all(axis=1, keepdims=True)
        decays &= str(chosen) != "linear"
        safe = np.where(decays, means, 1)
        curved = np.sign(safe[:, :1]) * np.exp(np.log(np.abs(safe)) @ weights)[:, None]
        slopes = np.where(decays, curved * weights / safe, weights)
        return Means(
            (rows.values * slopes).sum(axis=2), np.hypot.reduce(rows.stds * slopes, axis=2)
        )

    def _calibration_error(self, operator: SparsePauliOp) -> float:
        """The relative error of the calibrated readout, for the operator's worst string."""
        target = self.estimator.backend().target
        if not self._calibrates or "measure" not in target:
            return 0.0
        measured = (target["measure"].get((qubit,)) for qubit in range(operator.num_qubits))
        contrasts = np.array([1 - 2 * (getattr(each, "error", 0) or 0) for each in measured])
        fidelity = np.where(operator.paulis.x | operator.paulis.z, contrasts, 1).prod(axis=1).min()
        return float(
            np.sqrt((1 / max(fidelity**2, _LEAST_CONTRAST**2) - 1) / self._calibration_shots)
        )


def _chosen(option: object, default: bool) -> bool:
    """The runtime marks an option that was not set by ``None``, or by a value of its own."""
    return option if isinstance(option, bool) else default
