"""Expectation values by kickback: choosing the reference and the shots, and scoring outcomes."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import DataBin, PubResult

from .. import limits
from ..algebra.pauli import IDENTITY, PauliString, joint_support, localized
from ..circuit.conjugate import in_standard_gates
from ..circuit.kickback import observable_circuit
from ..problem.circuits import feeding
from ..problem.pubs import CheckedPub
from ..problem.states import State
from .mitigation.extrapolation import Reading, extrapolated, gain_of_normalised
from .outcomes import MACHINE_BITS, Outcomes
from .runner import Runner
from .signal import WEAK_SIGNAL, check_amplified, check_signal
from .submission import Sampling
from .tasks import JobError

_FEWEST_SHOTS = 64
# An aimed reference must shrink the deviation to this share, to be worth its larger circuit.
_AIMING = 0.95
# Past this many qubits the dimension's square would overflow. Such a request is refused anyway.
_WIDEST = 400
# Extrapolating to zero noise multiplies the variance by up to this.
_EXTRAPOLATION = 2.5
# Further shots aim below the precision by this factor in variance. However large the bias, they
# leave shot noise this share of the precision's variance.
_MARGIN = 1.2
_LEAST_ROOM = 0.1


@dataclass(frozen=True, eq=False)
class _Design:
    """One circuit for a set of observables. A shot on ``states[k]`` scores ±``scores[k]``."""

    circuit: QuantumCircuit
    states: np.ndarray
    scores: np.ndarray
    sizes: np.ndarray
    shots: int | None
    aimed: bool
    precision: float | None


@dataclass(frozen=True, eq=False)
class PubCircuit:
    """One circuit to run, and the places in the pub's flattened result that it fills."""

    circuit: QuantumCircuit
    design: _Design
    places: np.ndarray


def requests(pub: CheckedPub, runner: Runner[Outcomes]) -> Iterator[PubCircuit]:
    """One circuit for each set of parameter values, shared by all of its observables."""
    if pub.precision == 0 and runner.options.shots is not None:
        raise ValueError("A precision of 0 takes endless shots. For exact values use shots=None.")
    pairs = pub.pairs.reshape(-1, 2)
    pairs_needed = np.flatnonzero([bool(set(pub.observables[k]) - {IDENTITY}) for k in pairs[:, 1]])
    circuit = in_standard_gates(pub.circuit)
    designs: dict[tuple[int, ...], _Design] = {}
    for row in np.unique(pairs[pairs_needed, 0]):
        places = pairs_needed[pairs[pairs_needed, 0] == row]
        wanted = tuple(pairs[places, 1].tolist())
        if wanted not in designs:
            observables = [pub.observables[index] for index in wanted]
            designs[wanted] = _design(circuit, observables, pub.precision, runner)
        values = dict(zip(pub.circuit.parameters, pub.values[row].tolist(), strict=True))
        bound = designs[wanted].circuit.assign_parameters(values, strict=False)
        yield PubCircuit(bound, designs[wanted], places)


def _design(
    circuit: QuantumCircuit,
    observables: Sequence[dict[PauliString, float]],
    precision: float | None,
    runner: Runner[Outcomes],
) -> _Design:
    # Each qubit doubles the shots, so leave out those that cannot affect the observables.
    strings = sorted({pauli for terms in observables for pauli in terms} - {IDENTITY})
    circuit, qubits = feeding(circuit, set(joint_support(strings)))
    coefficients = np.array([[terms.get(p, 0.0) for terms in observables] for p in strings])
    sizes = np.abs(coefficients).max(axis=0)
    coefficients /= sizes
    if runner.mitigates:  # The identity's known mean shows how much signal is left.
        strings = [*strings, IDENTITY]
        coefficients = np.pad(coefficients, ((0, 1), (0, 1)))
        coefficients[-1, -1], sizes = 1, np.append(sizes, sizes.max())

    dim = 2.0 ** min(len(qubits), _WIDEST)
    aimed = (np.abs(coefficients) / np.abs(coefficients).sum(axis=0)).mean(axis=1)
    uniform = np.full(len(strings), dim**-2)

    def deviation(weights: np.ndarray) -> np.ndarray:
        """A bound on one shot's deviation. The squared means of all strings sum to ``dim``."""
        ratios = np.sort(coefficients**2 / weights[:, None], axis=0)[::-1][: int(dim) - 1]
        return np.sqrt((dim * (coefficients**2).sum(axis=0) + ratios.sum(axis=0)) / 2) * sizes

    # The uniform reference has the smaller circuit, so it wins unless aiming saves shots.
    aim = (
        len(strings) <= limits.REFERENCE_TERMS
        and deviation(aimed).max() < _AIMING * deviation(uniform).max()
    )
    weights, shots = aimed if aim else uniform, runner.options.shots
    if precision is not None and shots is not None:
        with np.errstate(over="ignore"):
            needed = (deviation(weights).max() / precision) ** 2
            needed *= _EXTRAPOLATION if runner.amplifies else 1
        limits.require(
            np.ceil(needed),
            limits.SHOTS,
            f"A precision of {precision:g} takes {{}} shots",
            "Ask for less. For one observable, Qiskit's own estimators need far fewer.",
        )
        shots = max(math.ceil(needed), _FEWEST_SHOTS)
    runner.primitive.require_room(2 * len(qubits) + 1, mixed=False)
    states = [pauli.position for pauli in localized(strings, qubits)]
    reference = dict(zip(states, np.sqrt(weights), strict=True)) if aim else None
    return _Design(
        observable_circuit(State((2,) * len(qubits), circuit), reference),
        np.array(states, dtype=np.int64 if 2 * len(qubits) < MACHINE_BITS else object),
        coefficients * np.sqrt(dim / weights)[:, None],
        sizes,
        shots,
        bool(aim),
        precision,
    )


class CircuitReading(NamedTuple):
    """A circuit's reading and shots and, with mitigation, the surviving signal and its error."""

    reading: Reading
    shots: int
    signal: tuple[float, float] | None


def _normalised(design: _Design, outcomes: Outcomes) -> CircuitReading:
    """The means over their sizes and, with mitigation, over the signal in the last column."""
    gathered, scores, shifts = outcomes.kickback(design.states, design.scores)
    raw = Reading(*gathered.average(scores), shifts)
    if outcomes.corrections is None:
        return CircuitReading(raw, outcomes.shots or 0, None)
    signal = float(raw.means[-1]), float(raw.stds[-1])
    means = raw.means / max(signal)
    noise = gathered.average(scores - scores[:, -1:] * means)[1] / max(signal)
    shifts = (raw.shifts - raw.shifts[:, -1:] * means) / max(signal)
    return CircuitReading(
        Reading(means[:-1], noise[:-1], shifts[:, :-1]), outcomes.shots or 0, signal
    )


def _answer(design: _Design, outcomes: Outcomes) -> CircuitReading:
    answer = _normalised(design, outcomes)
    reading = answer.reading
    if outcomes.tripled is not None and answer.signal is not None:
        signal, twin = answer.signal[0], _normalised(design, outcomes.tripled)
        check_amplified(answer.signal, twin.signal or answer.signal)
        gain = gain_of_normalised(signal)
        reading = extrapolated(reading, twin.reading, gain, signal, answer.shots)
    sizes = design.sizes[: len(reading.means)]
    return CircuitReading(Reading(*(part * sizes for part in reading)), answer.shots, answer.signal)


def answers(asked: Sequence[PubCircuit], run: Sampling) -> list[CircuitReading]:
    """Wait for the run. Only its first shots can tell how many more the lost signal will take."""

    def read() -> list[CircuitReading]:
        return [_answer(r.design, o) for r, o in zip(asked, run.outcomes(), strict=True)]

    found = read()
    lacking = (_lacking(r.design.precision, a) for r, a in zip(asked, found, strict=True))
    if more := {index: shots for index, shots in enumerate(lacking) if shots}:
        try:
            run.sample_more(more)
        except (JobError, limits.LimitError) as error:
            warnings.warn(
                "The precision takes more shots, but they could not be submitted, so the errors "
                f"are larger: {error.__cause__ or error}",
                stacklevel=2,
            )
        found = read()
    return found


def _lacking(precision: float | None, answer: CircuitReading) -> int:
    """The further shots that the precision takes. No number of them shrinks the bias."""
    if not precision or answer.signal is None or answer.signal[0] < WEAK_SIGNAL:
        return 0
    if answer.reading.stds.max() <= precision:
        return 0
    room = (precision**2 - np.square(answer.reading.bias)).clip(_LEAST_ROOM * precision**2)
    needed = _MARGIN * (answer.reading.scatter**2 / room).max() * answer.shots
    return max(min(math.ceil(needed), limits.SHOTS) - answer.shots, 0)


def pub_result(
    pub: CheckedPub, answered: Sequence[tuple[PubCircuit, CircuitReading]], job_ids: tuple[str, ...]
) -> PubResult:
    """The pub's means and standard errors. Multiples of the identity are added exactly."""
    evs = np.array([pub.observables[k].get(IDENTITY, 0.0) for k in pub.pairs[..., 1].ravel()])
    stds, signals = np.zeros(len(evs)), []
    for request, (reading, _, signal) in answered:
        evs[request.places] += reading.means
        stds[request.places] = reading.stds
        if signal is not None:
            check_signal(*signal, corrected=True)
            signals.append(signal[0])
    bias = max((np.max(answer.reading.bias) for _, answer in answered), default=0)
    if pub.precision and bias > pub.precision:
        warnings.warn(
            f"Noise may have left a bias of {bias:.2g}, so no number of shots reaches the "
            f"precision {pub.precision:g}. The errors include it.",
            stacklevel=2,
        )
    shape = pub.pairs.shape[:-1]
    metadata: dict[str, object] = {
        "target_precision": pub.precision,
        "shots": max((answer.shots for _, answer in answered), default=0),
        "reference": "observable" if any(r.design.aimed for r, _ in answered) else "uniform",
        "circuit_metadata": pub.metadata,
    }
    if signals:
        metadata["signal"] = min(signals)
    if job_ids:
        metadata["job_ids"] = job_ids
    return PubResult(
        DataBin(evs=evs.reshape(shape), stds=stds.reshape(shape), shape=shape), metadata
    )
