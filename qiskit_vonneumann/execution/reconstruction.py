"""Whole states by kickback: what the register holds, and the state behind its outcomes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from qiskit.primitives import BitArray
from qiskit.quantum_info import DensityMatrix

from .. import limits
from ..algebra.basis import OperatorBasis
from ..algebra.matrices import EPSILON, NEGLIGIBLE, SPAN_ROUNDING
from ..problem.levels import Levels
from ..problem.numbers import one_of, real_number
from ..problem.observables import hermitian_parts, split_observable
from ..problem.states import State
from ..schedule.stages import Map, Schedule
from .fit import Fit, Prior, difference, identity_in, most_likely, nearest_state
from .mitigation.extrapolation import bias_left, gain_of_normalised
from .outcomes import FEWEST_REPLICAS, Outcomes, replicas
from .signal import SURE, WEAK_SIGNAL, check_amplified, check_signal, warn_if_unresolved

RECONSTRUCTIONS = ("linear", "likelihood", "physical")
# A result keeps this many numbers for each time, beside its coefficients.
_OVERHEAD = 1000
# For an ideal sampler and a noisy one: the identity's amplitude that is kept to measure the signal,
# beside the deviation's 1, and the least gain in signal that is worth the preparation's gates.
_KEPT = {False: 0.3, True: 1.0}
_WORTH = {False: 1.2, True: 1.5}
# A state is warm if its deviation is less than this share of it.
_WARM = 0.2


@dataclass(frozen=True, eq=False)
class StateEstimate:
    """A state read by phase kickback.

    Attributes:
        coefficients: The r_i in ρ = Σ r_i h_i.
        stds: Their standard errors.
        signal: The share of the signal that survived noise. It is 1, to within shot noise, on an
            ideal sampler.
        job_ids: The ids of the jobs that ran on a device.
    """

    coefficients: np.ndarray
    stds: np.ndarray
    signal: float
    _prior: Prior = field(repr=False)
    _deviations: np.ndarray = field(repr=False)
    job_ids: tuple[str, ...] = ()
    # Where positivity biases the coefficients: the paper's unbiased ones, and their deviations.
    _unbiased: tuple[np.ndarray, np.ndarray] | None = field(default=None, repr=False)

    @property
    def state(self) -> DensityMatrix:
        """The valid density matrix that is nearest to the coefficients."""
        return nearest_state(self._prior.basis, self.coefficients, self._prior.dims)

    def expectation_value(self, observable: Any) -> tuple[complex, float]:
        """The mean of an operator, complex unless that is Hermitian, and its standard error."""
        basis = self._prior.basis
        parts = hermitian_parts(observable, "the observable", basis)
        found = [mean_and_std(self, *split_observable(part, basis)) for part in parts]
        means, stds = zip(*found, strict=True)
        return means[0] if len(means) == 1 else complex(*means), float(np.hypot.reduce(stds))


def mean_and_std(estimate: StateEstimate, offset: float, vector: np.ndarray) -> tuple[float, float]:
    """The mean and the standard error of offset·I + Σ vector_i h_i."""
    scale = np.abs(vector).max() or 1.0
    fitted = estimate.coefficients, estimate._deviations  # noqa: SLF001
    coefficients, deviations = estimate._unbiased or fitted  # noqa: SLF001
    shifts = (deviations @ vector.conj()).real / scale
    mean = offset + np.vdot(vector, coefficients).real
    return float(mean), float(scale * np.sqrt(np.mean(shifts**2)))


def in_users_basis(estimate: StateEstimate, levels: Levels, num_times: int) -> StateEstimate | None:
    """An estimate on other levels, in the user's own basis if its coefficients are not too many."""
    basis = levels.basis
    if basis.dim > 2**limits.TOMOGRAPHY_QUBITS or num_times * basis.size > limits.STORED_NUMBERS:
        return None
    prior, deviations = estimate._prior, estimate._deviations[:FEWEST_REPLICAS]  # noqa: SLF001
    rows = np.vstack([estimate.coefficients, deviations])
    rows = basis.vectorize(levels.lifted(prior.basis.devectorize(rows))).real
    stds = np.sqrt(np.mean(rows[1:] ** 2, axis=0))
    return StateEstimate(rows[0], stds, estimate.signal, Prior(basis, levels.dims, None), rows[1:])


def require_tomography(basis: OperatorBasis, num_times: int) -> None:
    """Refuse to read whole states that are too large or too many."""
    if basis.is_pauli:
        limits.require(
            len(basis.dims),
            limits.TOMOGRAPHY_QUBITS,
            "Reading a whole state takes 4^N coefficients; this one has {} qubits",
            "Use fewer.",
            limits.ReadoutLimitError,
        )
    else:
        limits.require(
            basis.size,
            limits.BASIS_SIZE,
            "A general basis needs dense gates; this one has {} elements",
            "Use the basis of a subalgebra.",
            limits.ReadoutLimitError,
        )
    limits.require(
        num_times * (basis.size + _OVERHEAD),
        limits.STORED_NUMBERS,
        "The results at all output times take the room of {} numbers",
        "Ask for fewer times.",
    )


def reconstruct(settings: Sequence[Outcomes], prior: Prior, method: str) -> StateEstimate:
    """Estimate the coefficients from the outcomes of each setting.

    The error bars come from taking the estimate for the truth, drawing counts again and repeating
    the whole reconstruction. So they include its bias, and what it does to the noise.
    """
    shots, job_ids = settings[0].shots, settings[0].job_ids
    frequencies = _frequencies(settings, prior)
    vectors = difference(frequencies)
    signals = _signals(vectors, prior)
    signal, spread = float(signals[0]), float(signals.std())
    rescaled = settings[0].corrections is not None or prior.scale is None
    if rescaled:
        vectors = _normalised(vectors, signals)
    if twins := [outcomes.tripled for outcomes in settings if outcomes.tripled is not None]:
        tripled = difference(_frequencies(twins, prior))
        left = _signals(tripled, prior)
        if prior.scale:
            check_amplified((signal, spread), (float(left[0]), float(left.std())))
        vectors = _extrapolated(vectors, _normalised(tripled, left), signal)
    if shots is None:
        estimate, deviations = prior.coefficients(vectors[0]), 0 * vectors
    else:
        if prior.scale != 0:
            check_signal(signal if prior.scale else min(signal, 1), spread, rescaled)
        fit = Fit(prior, method, vectors, shots)
        # Noise adds a background to p(0) + p(1), which the likelihood would take for signal.
        if rescaled or not prior.closed or method == "linear" or not prior.scale:
            estimate, deviations = fit.around(vectors)
        elif signal + SURE * spread > 1:
            estimate, deviations = fit.ideal(frequencies[0])
        else:
            estimate, deviations = fit.around(most_likely(frequencies.clip(0)))
    stds = np.sqrt(np.mean(np.abs(deviations) ** 2, axis=0))
    reported = float("nan") if prior.scale is None else signal
    unbiased = None
    if shots is not None and not prior.closed:  # No known spectrum holds the eigenvalues in place.
        rows = prior.coefficients(vectors)
        unbiased = rows[0], rows[1:] - rows[0]
    return StateEstimate(estimate, stds, reported, prior, deviations, job_ids, unbiased)


def unmitigated(settings: Sequence[Outcomes], prior: Prior) -> StateEstimate:
    """The paper's formula on the counts as they came."""
    counted = [replace(outcomes, corrections=None) for outcomes in settings]
    rows = prior.coefficients(difference(_frequencies(counted, prior)))
    return StateEstimate(rows[0], rows.std(axis=0), float("nan"), prior, rows[1:] - rows[0])


def _frequencies(settings: Sequence[Outcomes], prior: Prior) -> np.ndarray:
    """With the axes (replica, setting, ancilla, coefficient)."""
    rows = np.stack([replicas(outcomes) for outcomes in settings], axis=1)
    return rows.reshape(len(rows), len(settings), 2, -1)[..., : prior.basis.size]


def _normalised(vectors: np.ndarray, signals: np.ndarray) -> np.ndarray:
    return vectors / signals.clip(max(signals.std(), EPSILON))[:, None]


def _extrapolated(plain: np.ndarray, tripled: np.ndarray, signal: float) -> np.ndarray:
    """The vectors at zero noise. Each replica also gets a bias of the size that may be left."""
    corrections = gain_of_normalised(signal) * (plain - tripled)
    squares = np.abs(corrections[0]) ** 2 - corrections[1:].var(axis=0)
    typical = np.sqrt(max(squares.mean(), 0))
    sizes = bias_left(
        np.sqrt((squares.clip(0) + typical**2) / 2), signal, 1 / max(signal, WEAK_SIGNAL)
    )
    biases = np.random.default_rng(1).normal(size=plain.shape) * sizes
    biases[0] = 0
    return plain + corrections + biases


def _signals(vectors: np.ndarray, prior: Prior) -> np.ndarray:
    """The measured trace over the true one, or if the basis has no trace, the vector's length."""
    one = identity_in(prior.basis)
    if abs(np.vdot(one, one) / prior.basis.dim - 1) < SPAN_ROUNDING:
        scale = 1.0 if prior.scale is None else prior.scale
        return (vectors @ one.conj()).real * scale / prior.trace
    noise = np.mean(np.linalg.norm(vectors - vectors[0], axis=1) ** 2)
    return np.sqrt((np.linalg.norm(vectors, axis=1) ** 2 - noise).clip(0))


class Register:
    """The register holds ρ − (1 − ``trace``)·I/d, normalised.

    Where the identity never moves, it only takes amplitude from the deviation that does. So a warm
    state leaves most of it out.
    """

    def __init__(
        self, basis: OperatorBasis, state: State, schedules: Sequence[Schedule], noisy: bool
    ) -> None:
        self._basis, self._state, self._schedules = basis, state, schedules
        self.trace, self._norm, self._share = 1.0, state.norm, 1.0
        if not basis.is_complete:
            self._norm = float(np.linalg.norm(basis.vectorize(state.matrix)))
        elif not state.is_pure:
            deviation = float(np.linalg.norm(state.matrix - np.eye(basis.dim) / basis.dim))
            held = deviation * np.hypot(1, _KEPT[noisy])
            if deviation < NEGLIGIBLE or _WORTH[noisy] * held > self._norm:
                return
            if basis.is_hermitian and all(map(_is_unital, schedules)):
                self.trace, self._norm = _KEPT[noisy] * deviation * np.sqrt(basis.dim), held
            elif deviation < _WARM * self._norm:
                self._share = deviation / self._norm

    def prior(self, schedule: Schedule, dims: tuple[int, ...]) -> Prior:
        """What is known of the state after a schedule."""
        closed = not schedule.embeds
        spectrum = self._state.spectrum if closed else None
        scale = float(self._norm * schedule.gain)
        return Prior(self._basis, dims, scale, closed, spectrum, self.trace)

    def warn_if_unresolved(self, shots: int | None, reconstruction: str) -> None:
        """A known spectrum leaves only the eigenvectors to be found."""
        basis, unknowns = self._basis, self._basis.size
        is_closed = not any(schedule.embeds for schedule in self._schedules)
        if reconstruction == "physical" and is_closed and basis.is_complete:
            rank = int(np.count_nonzero(self._state.spectrum > self._state.rounding))
            unknowns = rank * (2 * basis.dim - rank)
        gain = max(schedule.gain for schedule in self._schedules) / self._share
        cause = "dissipation" if self._share == 1 else "the identity in this warm state"
        warn_if_unresolved(unknowns, gain, shots, cause)


def _is_unital(schedule: Schedule) -> bool:
    """Whether it is known to leave the identity alone."""
    for stage in schedule.stages:
        if isinstance(stage, Map) and not stage.unitary:
            identity = np.eye(2 ** len(stage.spins)).ravel()
            if not stage.spins or np.abs(stage.matrix @ identity - identity).max() > NEGLIGIBLE:
                return False
    return True


def decode_kickback(
    counts: BitArray | Mapping[str, int],
    purity: float | None = None,
    reconstruction: str = "physical",
) -> StateEstimate:
    """The state behind the shots of a :func:`kickback_circuit`.

    Args:
        counts: The sampler's ``meas`` data, or a dict of counts by bit string.
        purity: Tr ρ², if it is known. It sets the scale, and allows the likelihood. Without it the
            scale comes from the trace, and ``signal`` is NaN.
        reconstruction: As for :class:`KickbackEstimator`. ``"physical"`` knows the spectrum only
            if ``purity`` is 1.
    """
    if not isinstance(counts, BitArray):
        keys = list(counts) if isinstance(counts, Mapping) else []
        if not keys or any(
            not isinstance(k, str) or len(k) != len(keys[0]) or set(k) - set("01") for k in keys
        ):
            raise ValueError("counts must be a BitArray, or a dict of bit strings of one length.")
        if not all(float(n).is_integer() and n >= 0 for n in counts.values()) or not any(
            counts.values()
        ):
            raise ValueError("counts must be whole numbers of shots, and not all zero.")
        counts = BitArray.from_counts({k: int(n) for k, n in counts.items()}, len(keys[0]))
    num_spins, odd = divmod(counts.num_bits, 2)
    if not odd or not num_spins or counts.size > 1:
        raise ValueError(
            "The counts must be those of one circuit with 2N + 1 bits, but they have "
            f"{counts.num_bits} bits and the shape {counts.shape}."
        )
    basis = OperatorBasis.pauli(num_spins)
    require_tomography(basis, 1)
    scale = spectrum = None
    if purity is not None:
        value = real_number(purity, "purity")
        if not 1 - SPAN_ROUNDING <= value * basis.dim <= basis.dim + SPAN_ROUNDING:
            raise ValueError(f"purity must be from 1/{basis.dim} to 1, but it is {purity!r}.")
        scale, spectrum = value**0.5, np.eye(basis.dim)[-1] if value > 1 - SPAN_ROUNDING else None
    prior = Prior(basis, basis.dims, scale, True, spectrum)
    return reconstruct(
        [Outcomes.of_bits(counts)], prior, one_of(reconstruction, "reconstruction", RECONSTRUCTIONS)
    )
