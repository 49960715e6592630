"""Correlation functions, their spectra, and the spreading of operators."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from qiskit.circuit import QuantumCircuit

from ..algebra.pauli import LETTERS, PauliString
from ..execution.mitigation.extrapolation import SAMPLING_BIAS, Reading, read_under_noise
from ..execution.outcomes import Outcomes
from ..problem.operators import read_operand
from .spectrum import fourier_transform


@dataclass(frozen=True, eq=False)
class TimeSeries:
    """Measured values, with the times along the first axis.

    Attributes:
        times: The output times.
        values: The estimates, which may be complex.
        stds: Their standard errors. That of a complex value joins both parts in quadrature.
        truncation: For each time, a bound on the weight that a matrix-product simulation cut.
        circuits: What was measured at each time, on the spins in the light cone.
        job_ids: The ids of the jobs that ran on a device.
        error_is_measured: Whether the circuits met the tolerance by an exact route or a check of
            the whole light cone. If not, they met it by a forecast.
    """

    times: np.ndarray
    values: np.ndarray
    stds: np.ndarray
    truncation: np.ndarray
    circuits: list[QuantumCircuit] = field(repr=False)
    job_ids: tuple[str, ...] = ()
    error_is_measured: bool = False
    _imaginary_stds: np.ndarray | None = field(default=None, repr=False)
    _circuit_error: float = field(default=0.0, repr=False)

    def spectrum(
        self, frequencies: ArrayLike | None = None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """S(ω) = ∫ C(τ)·exp(−iωτ) dτ over all τ, with C(−τ) = C(τ)*, as in QuTiP.

        The times must start at 0. The constant that C(τ) tends to is left out: it is a line
        2π·C(∞)·δ(ω) of no width, such as the elastic peak of fluorescence. It is taken from the
        second half of the series, which is then faded out. If C(τ) still varies there, a warning
        says that the lines are broadened by the finite time. A warning also says if the series
        still drifts, which shows a line narrower than the times resolve. Where the times are too
        far apart for a line's tail, the errors hold what is folded back, and frequencies that were
        asked for get a warning.

        Args:
            frequencies: Angular frequencies ω. The default covers all that the times resolve.

        Returns:
            The frequencies, the values of S, and their standard errors.
        """
        variances, imaginary = self.stds**2, np.zeros(self.stds.shape)
        if self._imaginary_stds is not None:
            imaginary = self._imaginary_stds**2
        elif np.iscomplexobj(self.values):
            imaginary = variances / 2
        real = (variances - imaginary).clip(0)
        errors = real, imaginary
        return fourier_transform(self.times, self.values, errors, frequencies, self._circuit_error)


@dataclass(frozen=True, eq=False)
class Spreading:
    """Pauli strings sampled from a(t) = Σ c_P(t)·P, each with a chance proportional to c_P².

    Attributes:
        times: The output times.
        num_qubits: The number of spins.
        truncation: For each time, a bound on the weight that a matrix-product simulation cut.
        circuits: What was measured at each time, on the spins in the light cone.
        job_ids: The ids of the jobs that ran on a device.
        error_is_measured: Whether the circuits met the tolerance by an exact route or a check of
            the whole light cone. If not, they met it by a forecast.
    """

    times: np.ndarray
    num_qubits: int
    truncation: np.ndarray
    circuits: list[QuantumCircuit] = field(repr=False)
    _norm: float = field(repr=False)
    _samples: list[tuple[tuple[int, ...], Outcomes]] = field(repr=False)
    _signals: Sequence[float] = field(default=(), repr=False)
    job_ids: tuple[str, ...] = ()
    error_is_measured: bool = False

    def otoc(self, b: Any) -> TimeSeries:
        """Tr[a(t) b a(t) b]/2^N, for a Pauli string ``b`` or a real multiple of one."""
        terms = read_operand(b, "b").require_dim(2**self.num_qubits, "the system").real_terms()
        if len(terms) != 1:
            raise ValueError(
                f"Samples give the OTOC with one Pauli string, but b has {len(terms)} terms. Ask "
                "for each string in turn."
            )
        ((pauli, size),) = terms.items()
        letters = dict(zip(pauli.qubits, pauli.letters, strict=True))

        def signs(spins: tuple[int, ...], digits: np.ndarray) -> np.ndarray:
            own = np.array([LETTERS.index(letters.get(spin, "I")) for spin in spins], np.uint8)
            clashes = ((digits > 0) & (own > 0) & (digits != own)).sum(axis=1)
            return (1.0 - 2 * (clashes % 2))[:, None]

        values, stds = self._averages(signs, 1, by_spin=False)[:, :, 0] * (self._norm * size) ** 2
        return self._series(values, stds)

    def size_distribution(self) -> TimeSeries:
        """The chance that a string acts on exactly k spins, in column k from 0 to N."""

        def sizes(spins: tuple[int, ...], digits: np.ndarray) -> np.ndarray:
            return np.count_nonzero(digits, axis=1)[:, None] == np.arange(len(spins) + 1)

        return self._series(*self._averages(sizes, self.num_qubits + 1, by_spin=False))

    def site_weights(self) -> TimeSeries:
        """The chance that a string acts on spin j, in column j."""
        return self._series(*self._averages(lambda _, d: d > 0, self.num_qubits, by_spin=True))

    def strings(self, index: int) -> dict[str, float]:
        """The frequency of each sampled string at ``times[index]``, by its label, as read."""
        spins, outcomes = self._samples[index]
        return {
            PauliString.on((LETTERS[d] for d in row), spins).label(self.num_qubits): frequency
            for row, frequency in zip(_digits(outcomes), outcomes.frequencies.tolist(), strict=True)
        }

    def _averages(
        self, score: Callable[[tuple[int, ...], np.ndarray], np.ndarray], width: int, by_spin: bool
    ) -> np.ndarray:
        found = np.zeros((2, len(self.times), width))

        def read(spins: tuple[int, ...], outcomes: Outcomes) -> Reading:
            scores = score(spins, _digits(outcomes)).astype(float)
            return Reading(*outcomes.average(scores, largest=1.0), scores[:0])

        for index, (spins, outcomes) in enumerate(self._samples):
            signal = self._signals[index] if self._signals else 1.0
            means, stds = read_under_noise(partial(read, spins), outcomes, signal, SAMPLING_BIAS)
            found[:, index, list(spins) if by_spin else slice(len(means))] = means, stds
        return found

    def _series(self, values: np.ndarray, stds: np.ndarray) -> TimeSeries:
        shared = self.truncation, self.circuits, self.job_ids, self.error_is_measured
        return TimeSeries(self.times, values, stds, *shared)


def _digits(outcomes: Outcomes) -> np.ndarray:
    bits = outcomes.bits
    return bits[:, ::2] + 2 * bits[:, 1::2]
