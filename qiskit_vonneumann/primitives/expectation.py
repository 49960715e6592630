"""Expectation values by kickback: choosing the reference and the shots, and scoring outcomes."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from threading import Event

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import DataBin, PubResult

from .. import limits
from ..algebra.pauli import IDENTITY, PauliString, joint_support, localized
from ..circuit.conjugate import in_standard_gates
from ..circuit.kickback import observable_circuit
from ..problem.circuits import feeding
from ..problem.pubs import Pub
from ..problem.states import State
from ..sampling.outcomes import Outcomes
from ..sampling.runner import Runner
from .reconstruction import WEAK_SIGNAL, warn_if_faded

_FEWEST_SHOTS = 64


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


def requests(pub: Pub, runner: Runner) -> Iterator[PubCircuit]:
    """One circuit for each set of parameter values, shared by all of its observables."""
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
    runner: Runner,
) -> _Design:
    # Each qubit doubles the shots, so leave out those that cannot affect the observables.
    strings = sorted({pauli for terms in observables for pauli in terms} - {IDENTITY})
    circuit, qubits = feeding(circuit, set(joint_support(strings)))
    coefficients = np.array([[terms.get(p, 0.0) for terms in observables] for p in strings])
    sizes = np.abs(coefficients).max(axis=0)
    coefficients /= sizes
    if runner.mitigation:  # The identity's known mean shows how much signal is left.
        strings = [*strings, IDENTITY]
        coefficients = np.pad(coefficients, ((0, 1), (0, 1)))
        coefficients[-1, -1], sizes = 1, np.append(sizes, sizes.max())

    dim = 2.0 ** min(len(qubits), 400)
    aimed = (np.abs(coefficients) / np.abs(coefficients).sum(axis=0)).mean(axis=1)
    uniform = np.full(len(strings), dim**-2)

    def deviation(weights: np.ndarray) -> np.ndarray:
        """A bound on one shot's deviation. The squared means of all strings sum to ``dim``."""
        ratios = np.sort(coefficients**2 / weights[:, None], axis=0)[::-1][: int(dim) - 1]
        return np.sqrt((dim * (coefficients**2).sum(axis=0) + ratios.sum(axis=0)) / 2) * sizes

    # The uniform reference has the smaller circuit, so it wins unless aiming saves shots.
    aim = (
        len(strings) <= limits.REFERENCE_TERMS
        and deviation(aimed).max() < 0.95 * deviation(uniform).max()
    )
    weights, shots = aimed if aim else uniform, runner.options.shots
    if precision is not None and shots is not None:
        if not precision:
            raise ValueError(
                "A precision of 0 takes endless shots. For exact values use shots=None."
            )
        with np.errstate(over="ignore"):
            needed = (deviation(weights).max() / precision) ** 2
        limits.require(
            np.ceil(needed),
            limits.SHOTS,
            f"A precision of {precision:g} takes {{}} shots",
            "Ask for less. For one observable, Qiskit's own estimators need far fewer.",
        )
        shots = max(math.ceil(needed), _FEWEST_SHOTS)
    runner.sampler.require_room(2 * len(qubits) + 1, mixed=False)
    states = [pauli.position for pauli in localized(strings, qubits)]
    reference = dict(zip(states, np.sqrt(weights), strict=True)) if aim else None
    return _Design(
        observable_circuit(State((2,) * len(qubits), circuit), reference),
        np.array(states, dtype=np.int64 if len(qubits) < 28 else object),
        coefficients * np.sqrt(dim / weights)[:, None],
        sizes,
        shots,
        bool(aim),
        precision,
    )


def _scored(
    request: PubCircuit, outcomes: Outcomes
) -> tuple[np.ndarray, np.ndarray, tuple[float, float] | None]:
    """The means, their errors and, with mitigation, the surviving signal and its error."""
    design, count = request.design, len(request.places)
    gathered, scores = outcomes.kickback(design.states, design.scores)
    (means, errors), signal = gathered.average(scores), None
    if outcomes.corrections is not None:
        signal = float(means[-1]), float(errors[-1])
        means = means / max(signal)
        errors = gathered.average(scores - scores[:, -1:] * means)[1] / max(signal)
    return (means * design.sizes)[:count], (errors * design.sizes)[:count], signal


def answers(asked: Sequence[PubCircuit], runner: Runner, stop: Event) -> list[Outcomes]:
    """Run the requests. Only a first run can tell how many more shots lost signal will take."""
    found = runner.run([r.circuit for r in asked], [r.design.shots for r in asked], stop=stop)
    again = {}
    for index, (request, outcomes) in enumerate(zip(asked, found, strict=True)):
        if runner.mitigation and request.design.precision and outcomes.shots:
            _, errors, signal = _scored(request, outcomes)
            shortfall = errors.max() / request.design.precision
            if shortfall > 1 and signal is not None and signal[0] > WEAK_SIGNAL:
                again[index] = math.ceil(1.2 * shortfall**2 * outcomes.shots)
                what = "With the signal that survives, the precision takes {} shots"
                limits.require(again[index], limits.SHOTS, what, "Ask for less.")
    better = runner.run([asked[index].circuit for index in again], list(again.values()), stop=stop)
    for index, outcomes in zip(again, better, strict=True):
        found[index] = outcomes
    return found


def pub_result(pub: Pub, answered: Sequence[tuple[PubCircuit, Outcomes]]) -> PubResult:
    """The pub's means and standard errors. Multiples of the identity are added exactly."""
    evs = np.array([pub.observables[k].get(IDENTITY, 0.0) for k in pub.pairs[..., 1].ravel()])
    stds, signals = np.zeros(len(evs)), []
    for request, outcomes in answered:
        means, errors, signal = _scored(request, outcomes)
        evs[request.places] += means
        stds[request.places] = errors
        if signal is not None:
            warn_if_faded(*signal, corrected=True)
            signals.append(signal[0])
    shape = pub.pairs.shape[:-1]
    metadata = {
        "target_precision": pub.precision,
        "shots": max((outcomes.shots or 0 for _, outcomes in answered), default=0),
        "reference": "observable" if any(r.design.aimed for r, _ in answered) else "uniform",
        "circuit_metadata": pub.metadata,
    }
    if signals:
        metadata["signal"] = min(signals)
    return PubResult(
        DataBin(evs=evs.reshape(shape), stds=stds.reshape(shape), shape=shape), metadata
    )
