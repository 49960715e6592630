"""The share of a mean that noise leaves: what a target predicts, and when it is too little."""

from __future__ import annotations

import warnings
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cache
from itertools import pairwise, product

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.transpiler import InstructionProperties, Target
from qiskit_aer.noise import NoiseModel

# Too little signal: for kickback, which measures it, and for the means of plain circuits.
WEAK_SIGNAL = 0.2
WEAK_PLAIN_SIGNAL = 0.5
# Shots for each unknown, that make the noise half as long as the state's vector.
_RESOLVING_SHOTS = 4
# In standard errors: a difference that is beyond doubt, and one that is just resolved.
SURE = 5
RESOLVED = 3
# Resets and waiting are not tripled, so noise grows less than threefold, but at least this much.
_LEAST_GROWTH = 1.5
# At each two-qubit gate, an observable moves this share of its weight to the other qubit.
_SPREADING = 0.1
# The error rates of gates by name and by qubits, as a ``Target`` holds them.
Errors = Mapping[str, Mapping[tuple[int, ...] | None, InstructionProperties | None]]


def errors_in(noise: NoiseModel | None) -> Errors:
    """The error rates that a noise model implies, if its likeliest branches are harmless."""
    found: dict[str, dict[tuple[int, ...] | None, InstructionProperties]] = defaultdict(dict)
    for error in noise.to_dict()["errors"] if noise else ():
        if error["type"] == "qerror":
            dim = 2 ** len(
                {q for branch in error["instructions"] for g in branch for q in g["qubits"]}
            )
            rate = InstructionProperties(error=(1 - max(error["probabilities"])) * dim / (dim + 1))
            for name, qubits in product(error["operations"], error.get("gate_qubits", [None])):
                found[name][qubits and tuple(qubits)] = rate
    return dict(found)


def decay_exponents(
    circuit: QuantumCircuit, errors: Errors | None, supports: Sequence[Sequence[int]]
) -> np.ndarray:
    """The Λ in e^(−Λ), the share of a mean that the gates leave, for strings on these qubits.

    Each string is followed back through the circuit as a weight that diffuses along the two-qubit
    gates, and a gate's error counts as far as the weight is on its qubits. So a string feels only
    its surroundings. With no errors given, each two-qubit gate has the error 1.
    """

    @cache
    def rate(name: str, qubits: tuple[int, ...]) -> float:
        """How fast depolarising noise of the gate's stated error damps a string on its qubits."""
        if errors is None:
            return float(len(qubits) == 2)
        stated = errors[name] if name in errors and name != "measure" else {}
        error = getattr(stated.get(qubits) or stated.get(None), "error", None) or 0.0
        return error / (1 - 0.5 ** len(qubits))

    weights, exponents = np.zeros((circuit.num_qubits, len(supports))), np.zeros(len(supports))
    for column, support in enumerate(supports):
        weights[list(support), column] = 1
    places, waiting = {bit: k for k, bit in enumerate(circuit.qubits)}, np.zeros(len(weights))
    for gate in reversed(circuit.data):
        qubits = tuple(map(places.__getitem__, gate.qubits))
        if len(qubits) == 1:
            waiting[qubits] += rate(gate.name, qubits)
        elif len(qubits) == 2 and gate.name != "barrier":
            pair = weights[list(qubits)]
            exponents += waiting[list(qubits)] @ pair
            exponents += rate(gate.name, qubits) * np.minimum(pair[0] + pair[1], 1)
            weights[list(qubits)] += _SPREADING * (pair[::-1] - pair)
            waiting[list(qubits)] = 0
    return exponents + waiting @ weights


def expected_signal(circuit: QuantumCircuit, target: Target, spins: int) -> float | None:
    """The typical share of a mean on one or two of a routed circuit's first qubits, if stated."""
    if not states_errors(target):
        return None
    places = spin_places(circuit, spins)
    supports = [*zip(places), *pairwise(places)]
    return float(np.exp(-decay_exponents(circuit, target, supports)).mean())


def states_errors(target: Errors | None) -> bool:
    """Whether the target gives an error rate for any of its operations."""
    stated = () if target is None else (each for gate in target.values() for each in gate.values())
    return any(getattr(each, "error", None) for each in stated)


def spin_places(circuit: QuantumCircuit, spins: int) -> list[int]:
    """Where each spin is at the circuit's end. Without a layout, the ancillas simply follow."""
    return circuit.layout.final_index_layout()[:spins] if circuit.layout else list(range(spins))


def warn_if_faint(signal: float, least: float, is_depth_chosen: bool) -> None:
    """Warn before anything is submitted, if the expected signal is below the least of any use."""
    if signal < least:
        way_out = "Ask for shorter times, raise the tolerance, or use a device with lower errors."
        if not is_depth_chosen:
            way_out = (
                "VonNeumannEvolution.from_backend weighs the depth against the noise, and "
                "mitigates it. Otherwise raise the tolerance, or use a shallower circuit."
            )
        warnings.warn(
            f"The device's stated errors are expected to leave only {signal:.2g} of the signal, "
            f"too little for a right result. {way_out}",
            stacklevel=2,
        )


def warn_if_unresolved(unknowns: int, gain: float, shots: int | None, cause: str) -> None:
    """Warn before running. For the ``cause``, the noise is ``gain`` times that of a unit vector."""
    if shots is not None and (needed := np.ceil(_RESOLVING_SHOTS * unknowns * gain**2)) > shots:
        loss = f", once {cause} has left {1 / gain:.2g} of the signal" if round(gain, 1) > 1 else ""
        warnings.warn(
            f"{shots:,} shots cannot resolve {unknowns:,} coefficients{loss}. It takes at least "
            f"{needed:,.0f} shots, and {needed / _RESOLVING_SHOTS / 0.1**2:,.0f} for 10% accuracy.",
            stacklevel=3,
        )


def check_amplified(plain: tuple[float, float], tripled: tuple[float, float]) -> None:
    """Warn if tripling cost far less signal than it should. Each is a signal and its error."""
    signal = min(max(plain[0], 0), 1)
    doubt = SURE * np.hypot(_LEAST_GROWTH * plain[1], tripled[1])
    if signal + SURE * plain[1] < 1 and tripled[0] - doubt > signal**_LEAST_GROWTH:
        warnings.warn(
            f"Tripling the gates should have cut the signal from {signal:.2f} to {signal**3:.2f}, "
            f"but it left {tripled[0]:.2f}. The noise was not amplified, as when a provider "
            "compiles circuits again, so its bias is neither removed nor in the errors.",
            stacklevel=3,
        )


def check_signal(signal: float, std: float, corrected: bool) -> None:
    """Warn when noise has taken nearly all of the signal, or there is more than all."""
    is_weak = signal < WEAK_SIGNAL and signal + SURE * std < 1
    if is_weak or (corrected and signal < RESOLVED * std):
        warnings.warn(
            f"Only {signal:.2f} ± {std:.2f} of the signal survived the noise, too little for the "
            "result to mean anything. Use a shallower circuit or a better device.",
            stacklevel=3,
        )
    elif signal - SURE * std > 1:
        cause = "The calibration is off" if corrected else "The state is less pure than was assumed"
        warnings.warn(
            f"The signal cannot exceed 1, but it is {signal:.2f} ± {std:.2f}. {cause}, or noise "
            "favours the outcome 0, so the result is wrong.",
            stacklevel=3,
        )
