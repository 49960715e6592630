"""The evolver of operators."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from qiskit.circuit import Parameter, QuantumCircuit

from .. import limits, progress
from ..algebra.pauli import PauliString, joint_support, localized
from ..circuit.inspection import echo
from ..circuit.kickback import operator_circuit
from ..execution.backends.matrix_product import MatrixProduct
from ..execution.backends.pasts import DefaultAer, Probabilities
from ..execution.estimator import KickbackEstimator
from ..execution.mitigation.extrapolation import (
    CORRELATION_BIAS,
    Reading,
    echoed_signal,
    read_under_noise,
    with_tripled_readout,
)
from ..execution.outcomes import Outcomes
from ..execution.runner import Runner
from ..execution.submission import Sampling
from ..planning.plan import plan_heisenberg
from ..problem.checked import Settings, read_bindings
from ..problem.hamiltonian import pauli_hamiltonian
from ..problem.numbers import fractions, read_max_step, read_times, read_tolerance
from ..problem.operators import read_operand
from ..problem.signals import SignalReader
from ..problem.summands import read_summands
from ..simulation.graph import in_line
from .operator_results import Spreading, TimeSeries

Terms = dict[PauliString, float]
# Beyond this many spins in the light cone, a matrix product is cheaper than a state vector.
_DENSE_SPINS = 10
# Measuring b's spins too halves the variance, but costs a simulator time for each.
_MEASURED_SPINS = 6


class _ConeCircuits(NamedTuple):
    """The circuit of each time and its spins, and what planning found of their error."""

    circuits: list[QuantumCircuit]
    cones: list[tuple[int, ...]]
    is_measured: bool
    error: float


class OperatorEvolution:
    """Evolves an operator, a(t) = U†(t)·a·U(t), as a vector of Pauli coefficients.

    The shots do not grow with the number of spins, and only the light cone is simulated.

    Args:
        hamiltonian: Any Hamiltonian of qubits that :class:`VonNeumannEvolution` takes.
        estimator: A :class:`KickbackEstimator`, which says where to run and with how many shots.
        tolerance: The largest stepping error of a returned value, for operators whose largest
            coefficient is 1. It scales with those coefficients.
        max_step: The width of the narrowest pulse, if it is under 1/10,000 of the span.
        t_param: The parameter that stands for time in the Hamiltonian.
        param_value_map: Values for its other parameters.
    """

    def __init__(
        self,
        hamiltonian: Any,
        estimator: KickbackEstimator | None = None,
        *,
        tolerance: float = 1e-2,
        max_step: float | None = None,
        t_param: Parameter | None = None,
        param_value_map: Mapping[Parameter, complex] | None = None,
    ) -> None:
        if estimator is not None and not isinstance(estimator, KickbackEstimator):
            raise TypeError(
                f"estimator must be a KickbackEstimator, but got {type(estimator).__name__}."
            )
        self._estimator = estimator or KickbackEstimator()
        self._tolerance, self._max_step = read_tolerance(tolerance), read_max_step(max_step)
        self._t_param, self._bindings = t_param, read_bindings(t_param, param_value_map)
        self._summands = read_summands(hamiltonian)
        self._dim = self._summands[0].operand.dim
        if self._dim.bit_count() != 1:
            raise ValueError(
                f"The Hamiltonian must act on qubits, but its dimension is {self._dim}."
            )

    def correlation(self, a: Any, b: Any, times: ArrayLike) -> TimeSeries:
        """The infinite-temperature correlation Tr[a(t) b]/2^N, with its sign.

        Args:
            a: A Hermitian operator: a Pauli string or a sum of them.
            b: Another.
            times: The output times, in order.
        """
        (a, a_norm, a_terms), (b, b_norm, b_terms) = self._read(a, "a"), self._read(b, "b")
        times = read_times(times)
        support = joint_support(b)
        measured = support if len(support) <= _MEASURED_SPINS else ()
        tolerance = self._tolerance / math.sqrt(a_terms * b_terms)
        (circuits, _, checked, error), outcomes, signals = self._run(
            a, b, measured, times, tolerance
        )
        # A shot counts, with the ancilla's sign, if its measured spins hold one of b's strings.
        states = np.array([p.position for p in localized(b, measured)] if measured else [0])
        weights = np.ones((len(states), 1))

        def read(outcome: Outcomes) -> Reading:
            gathered, scores, shifts = outcome.kickback(states, weights)
            return Reading(*gathered.average(scores), shifts)

        averages = [
            read_under_noise(read, *each, CORRELATION_BIAS)
            for each in zip(outcomes, signals, strict=True)
        ]
        values, stds = np.array(averages)[:, :, 0].T * a_norm * b_norm
        truncation = np.array([outcome.truncation for outcome in outcomes])
        ran = circuits, outcomes[0].job_ids, checked
        return TimeSeries(
            times, values, stds, truncation, *ran, _circuit_error=error * a_norm * b_norm
        )

    def spreading(self, a: Any, times: ArrayLike) -> Spreading:
        """Sample the Pauli strings of a(t), for OTOCs, operator sizes and site weights.

        Args:
            a: A Hermitian operator: a Pauli string or a sum of them.
            times: The output times, in order.
        """
        a, norm, terms = self._read(a, "a")
        times = read_times(times)
        # An error in a(t) appears twice in an OTOC.
        tolerance = self._tolerance / (2 * terms)
        (circuits, spins, checked, _), outcomes, signals = self._run(
            a, None, None, times, tolerance
        )
        truncation = np.array([outcome.truncation for outcome in outcomes])
        samples = list(zip(spins, map(with_tripled_readout, outcomes), strict=True))
        width, job_ids = self._dim.bit_length() - 1, outcomes[0].job_ids
        return Spreading(
            times, width, truncation, circuits, norm, samples, signals, job_ids, checked
        )

    def _read(self, operator: Any, name: str) -> tuple[Terms, float, float]:
        """The terms over the largest coefficient, the norm, and the scaled terms' squared norm."""
        operand = read_operand(operator, name, self._bindings)
        terms = operand.require_dim(self._dim, "the Hamiltonian").real_terms()
        if not terms:
            raise ValueError(f"The register holds {name} as a unit vector, but {name} is zero.")
        limits.require(
            len(terms),
            limits.REFERENCE_TERMS,
            f"There are {{}} strings in {name}",
            "Split the sum.",
        )
        largest = max(map(abs, terms.values()))
        scaled = {pauli: value / largest for pauli, value in terms.items()}
        squared = sum(value**2 for value in scaled.values())
        return scaled, largest * math.sqrt(squared), squared

    def _run(
        self,
        a: Terms,
        b: Terms | None,
        measured: tuple[int, ...] | None,
        times: np.ndarray,
        tolerance: float,
    ) -> tuple[_ConeCircuits, list[Outcomes], list[float]]:
        """The circuits, and the outcomes and the signal of each. ``None`` measures all spins."""
        runner = Runner.of(self._estimator.options)
        if runner.primitive.noisy and not runner.mitigates:
            warnings.warn(
                "Without mitigation this sampler's noise biases the values, and their errors do "
                "not show it.",
                stacklevel=3,
            )
        with progress.shown(runner.options.progress, "Planning"):
            circuits, cones, _, _ = built = self._circuits(a, b, measured, times, tolerance, runner)
            if _is_ours(runner) and max(map(len, cones)) > _DENSE_SPINS:
                runner = replace(runner, primitive=MatrixProduct())
            echoes = list(map(echo, circuits)) if runner.amplifies else []
            found = Sampling.of_kickback(runner, circuits + echoes, echoes=len(echoes)).outcomes()
        count = len(cones)
        signals = [*map(echoed_signal, found[count:])] or [1.0] * count
        return built, found[:count], signals

    def _circuits(
        self,
        a: Terms,
        b: Terms | None,
        measured: tuple[int, ...] | None,
        times: np.ndarray,
        tolerance: float,
        runner: Runner[Outcomes],
    ) -> _ConeCircuits:
        reader = SignalReader(
            times[-1], tolerance, self._max_step, self._t_param, self._bindings, times=times
        )
        hamiltonian, ours = pauli_hamiltonian(self._summands, reader).traceless(), _is_ours(runner)
        circuits, cones, total = [], [], 0
        settings = Settings(tolerance, target=runner.primitive.device)
        checked, error = True, 0.0
        for schedule in plan_heisenberg(hamiltonian, a, fractions(times), settings):
            stages, checked = list(schedule.stages), checked and schedule.measured
            error = max(error, tolerance if callable(schedule.error) else schedule.error)
            total += sum(stage.size for stage in stages)
            limits.require(
                total,
                limits.ROTATIONS,
                "The circuits of the times so far hold {} rotations",
                "Ask for fewer times, or raise the tolerance.",
            )
            acted_on = {spin for stage in stages for spin in stage.spins}
            spins = in_line(sorted(acted_on.union(joint_support([*a, *(b or ())]))) or [0], stages)
            places = {spin: place for place, spin in enumerate(spins)}
            moved = {pauli: pauli.moved(places) for pauli in {*a, *(b or ())}}
            read = [places[spin] for spin in (spins if measured is None else measured)]
            if runner.options.shots is None:
                limits.require(
                    len(read),
                    _DENSE_SPINS,
                    "shots=None lists every string; the light cone has {} spins",
                    "Give a number of shots.",
                )
            vector = {moved[p].position: c for p, c in a.items()}
            reference = None if b is None else {moved[p].position: c for p, c in b.items()}
            stages = [stage.moved(places) for stage in stages]
            circuits.append(operator_circuit(len(spins), vector, stages, reference, read, ours))
            cones.append(spins)
        return _ConeCircuits(circuits, cones, checked, error)


def _is_ours(runner: Runner[Outcomes]) -> bool:
    """Whether the simulator is ours to choose: the caller set none of Aer's options."""
    return isinstance(runner.primitive, DefaultAer | Probabilities) and not runner.primitive.options
