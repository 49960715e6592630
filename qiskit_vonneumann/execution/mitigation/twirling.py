"""Pauli twirls, which turn a gate's coherent errors into noise that tripling amplifies evenly.

Each two-qubit gate gets a random Pauli string before it, and the one that undoes it after. Those,
and any drawn flips, are merged with the one-qubit gates between, so all rows share one circuit and
differ only in its angles. Qiskit's ``pauli_twirl_2q_gates`` makes a circuit for each twirl, and
IBM's sampler twirls only on IBM's devices, and shares no rows with flips.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from math import pi

import numpy as np
from qiskit.circuit import CircuitInstruction, Gate, Parameter, ParameterExpression, Qubit
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Operator

from ...algebra.cartan import euler_angles
from ...algebra.matrices import SPAN_ROUNDING
from ...algebra.pauli import PAULI_PAIRS, PAULIS
from ..backends.translation import Gates
from ..batches import Pub
from .tripling import rewritten

# Native gates with their parameters. An array holds a parameter's value in each row.
_Native = list[tuple[str, tuple[float | np.ndarray, ...]]]
_QUARTER_TURNS = (("sx", ()), ("rx", (pi / 2,)))


def twirled(pub: Pub, gates: Gates, rng: np.random.Generator) -> Pub:
    """The pub with its own twirls in each row. Each gate meets all of its twirls equally often."""
    if (native := _native_form(gates)) is None:
        warnings.warn(
            f"The device's gates, {', '.join(sorted(gates))}, cannot carry our twirls, so coherent "
            "errors are neither removed nor in the errors.",
            stacklevel=2,
        )
        return pub
    instructions, columns = [], []

    def angle(value: float | np.ndarray) -> float | Parameter:
        if not isinstance(value, np.ndarray):
            return value
        columns.append(value)
        return Parameter(f"a{len(columns):09}")  # Parameters are bound in the order of their names.

    for each in _merged(pub, rng):
        if isinstance(each, CircuitInstruction):
            instructions.append(each)
            continue
        lam, theta, phi = 2 * euler_angles(each[1]).T  # U ∝ Rz(φ)·Ry(θ)·Rz(λ)
        for name, values in native(theta, phi, lam):
            gate = gates[name].base_class(*map(angle, values))
            instructions.append(CircuitInstruction(gate, each[:1]))
    rows = np.reshape(columns, (-1, len(pub.values))).T
    return replace(pub, circuit=rewritten(pub.circuit, instructions), values=rows)


def _merged(
    pub: Pub, rng: np.random.Generator
) -> Iterator[CircuitInstruction | tuple[Qubit, np.ndarray]]:
    """The circuit's instructions, with each run of one-qubit gates as a matrix for each row."""
    rows, runs = len(pub.values), dict[Qubit, np.ndarray]()
    values = dict(zip(pub.circuit.parameters, pub.values.T, strict=True))
    known: dict[tuple[object, ...], np.ndarray] = {}
    for each in pub.circuit.data:
        is_gate = each.is_standard_gate() or isinstance(each.operation, Gate)
        if is_gate and len(each.qubits) == 1:
            runs[each.qubits[0]] = _matrices(each, values) @ runs.get(each.qubits[0], PAULIS[0])
        elif is_gate and len(each.qubits) == 2 and len(twirls := _twirls(each, known)):
            before, after = twirls[rng.permutation(rows) % len(twirls)].T
            for qubit, first, then in zip(
                each.qubits, divmod(before, 4)[::-1], divmod(after, 4)[::-1], strict=True
            ):
                yield qubit, PAULIS[first] @ runs.get(qubit, PAULIS[0])
                runs[qubit] = PAULIS[then]
            yield each
        else:
            ending = {"measure": list(runs), "barrier": []}.get(each.name, each.qubits)
            for qubit in filter(runs.__contains__, ending):
                yield qubit, np.broadcast_to(runs.pop(qubit), (rows, 2, 2))
            yield each


def _matrices(each: CircuitInstruction, values: dict[object, np.ndarray]) -> np.ndarray:
    """A one-qubit gate's matrix, or if it holds drawn flips, its matrix in each row."""
    if not each.is_parameterized():
        return each.matrix if each.is_standard_gate() else Operator(each.operation).data
    flips = list(
        {f for p in each.params if isinstance(p, ParameterExpression) for f in p.parameters}
    )
    patterns, places = np.unique([values[f] for f in flips], axis=1, return_inverse=True)
    matrices = []
    for pattern in patterns.T.tolist():
        bound = dict(zip(flips, pattern, strict=True))
        angles = (
            p.bind_all(bound) if isinstance(p, ParameterExpression) else p for p in each.params
        )
        matrices.append(Operator(each.operation.base_class(*angles)).data)
    return np.array(matrices)[places.ravel()]


def _twirls(each: CircuitInstruction, known: dict[tuple[object, ...], np.ndarray]) -> np.ndarray:
    """The strings P and Q with Q·U·P ∝ U, by row: all 16 for a Clifford, and 8 for a rotation."""
    if (key := (each.name, *each.params)) not in known:
        known[key] = np.zeros((0, 2), int)
        with suppress(QiskitError):  # A provider's opaque gate is left as it is.
            unitary = Operator(each.operation).data
            overlaps = np.einsum(
                "pij,qji->pq", unitary @ PAULI_PAIRS @ unitary.conj().T, PAULI_PAIRS
            )
            known[key] = np.argwhere(np.isclose(np.abs(overlaps), len(unitary), 0))
    return known[key]


def _native_form(gates: Gates) -> Callable[[np.ndarray, np.ndarray, np.ndarray], _Native] | None:
    """How to write Euler angles in these gates, with every pulse of a fixed length."""
    quarter = next((turn for turn in _QUARTER_TURNS if turn[0] in gates), None)

    def by_phases(theta: np.ndarray, phi: np.ndarray, lam: np.ndarray) -> _Native:
        assert quarter is not None
        if not theta.any():
            return [("rz", (phi + lam,))]
        if np.abs(theta - pi / 2).max() < SPAN_ROUNDING:  # Twirls keep this tilt of one pulse.
            return [("rz", (lam - pi / 2,)), quarter, ("rz", (phi + pi / 2,))]
        return [("rz", (lam,)), quarter, ("rz", (theta + pi,)), quarter, ("rz", (phi + pi,))]

    def by_axes(theta: np.ndarray, phi: np.ndarray, lam: np.ndarray) -> _Native:
        axes = np.array([-lam, (phi - lam - theta) / 2, phi]) % (2 * pi)
        if "r" in gates:
            return [("r", pulse) for pulse in zip((pi / 2, pi, pi / 2), axes, strict=True)]
        # IonQ counts angles in turns.
        return list(zip(("gpi2", "gpi", "gpi2"), zip(axes / (2 * pi)), strict=True))

    if "rz" in gates and quarter is not None:
        return by_phases
    if "r" in gates or {"gpi", "gpi2"} <= gates.keys():
        return by_axes
    if name := next((name for name in ("u", "u3") if name in gates), None):
        return lambda *angles: [(name, angles)]
    return None
