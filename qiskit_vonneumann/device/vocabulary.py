"""CX and any turn of one qubit, in the gates of a target and within the angles that it allows.

Qiskit's translator knows gates only by name. So it gets those that take any angle, and the others
are matched here by their matrices.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator
from contextlib import suppress
from itertools import product
from typing import NamedTuple

import numpy as np
from qiskit.circuit import Parameter, ParameterExpression, QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Operator
from qiskit.transpiler import Target, TranspilerError

from ..algebra.cartan import NEGLIGIBLE, PAIR_AXES, euler_angles, pair_angles
from ..circuit.conjugate import in_basis
from ..synthesis.rotations import Angle, append_rotations

# Where a gate's range is narrow, an angle is split into at most so many parts.
_MOST_PARTS = 16
# Gates whose last angle turns about Z, if the others are zero.
PHASES = ("rz", "p", "u1", "u", "u3")


def _takes_any_angle(target: Target, name: str) -> bool:
    angles = target.operation_from_name(name).params
    is_symbolic = all(isinstance(angle, ParameterExpression) for angle in angles)
    return is_symbolic and not target.gate_has_angle_bounds(name)


def _quarter_turns(target: Target, name: str) -> Iterator[QuantumCircuit]:
    """The gate once, twice and so on. If its first angle is free, they add up to ±π/2 or ±π."""
    gate = target.operation_from_name(name)
    free = [isinstance(angle, ParameterExpression) for angle in gate.params]
    for total, count, sign in product((math.pi / 2, math.pi), range(1, _MOST_PARTS + 1), (1, -1)):
        shares = [sign * total / count, *[0.0] * len(free)]
        angles = [shares[k] if free[k] else angle for k, angle in enumerate(gate.params)]
        if target.instruction_supported(name, parameters=angles):
            circuit = QuantumCircuit(gate.num_qubits)
            for _ in range(count):
                circuit.append(gate.base_class(*angles) if any(free) else gate, circuit.qubits)
            yield circuit


def reach(target: Target, name: str) -> float:
    """The largest of ±π/2, ±π/4, ±π/6, … up to which the gate takes every angle, or 0."""
    angles = (float(each.data[0].params[0]) for each in _quarter_turns(target, name))
    return next(angles, 0.0) if target.instruction_supported(name, parameters=[0.0]) else 0.0


def cx_from(target: Target, name: str) -> QuantumCircuit | None:
    """CX from qubit 0 to qubit 1, in turns and this gate in that direction, if they can make it."""
    cx = QuantumCircuit(2)
    cx.cx(0, 1)
    with suppress(TranspilerError):
        found = in_basis(cx, [name, "u"])
        is_directed = all(g.qubits == (*found.qubits,) for g in found.get_instructions(name))
        if is_directed and _takes_any_angle(target, name):
            return found
    with suppress(QiskitError):  # An opaque gate has no matrix.
        for repeated in _quarter_turns(target, name):
            if (inner := _as_zz(repeated)) is not None:
                # CX is a quarter turn about ZZ too, between turns that are found the same way.
                outer = _as_zz(cx)
                assert outer is not None
                found = outer[0].inverse().compose(inner[0]).compose(repeated)
                return _with_phase_of(cx, found.compose(inner[1]).compose(outer[1].inverse()))
    return None


def _as_zz(circuit: QuantumCircuit) -> tuple[QuantumCircuit, QuantumCircuit] | None:
    """The turns before and after a circuit that make it exp(−iπ·ZZ/4), if there are such."""
    (angles,) = pair_angles(Operator(circuit).data[None], NEGLIGIBLE)
    couplings = angles[6:9]
    if np.count_nonzero(couplings) != 1 or abs(couplings.sum()) < math.pi / 4 - NEGLIGIBLE:
        return None
    before, after, onto_z = (QuantumCircuit(2) for _ in range(3))
    append_rotations(before, zip(PAIR_AXES[:6], angles[:6].tolist(), strict=True), (0, 1))
    append_rotations(after, zip(PAIR_AXES[9:], angles[9:].tolist(), strict=True), (0, 1))
    (onto_z.ry, onto_z.rx, onto_z.rz)[np.abs(couplings).argmax()](math.pi / 2, [0, 1])
    onto_z.rx(math.pi * (couplings.sum() < 0), 0)
    return onto_z.compose(before, front=True).inverse(), after.inverse().compose(onto_z)


def _with_phase_of(wanted: QuantumCircuit, circuit: QuantumCircuit) -> QuantumCircuit:
    circuit.global_phase += np.angle(np.vdot(Operator(circuit).data, Operator(wanted).data))
    return circuit


class Turns(NamedTuple):
    """How a qubit makes any turn.

    Attributes:
        basis: The gates that Qiskit may write. With a ``pulse`` they are RZ and SX, as stand-ins.
        phase: The name of the target's gate that turns about Z.
        pulse: SX up to turns about Z, in the target's gates.
    """

    basis: frozenset[str]
    phase: str = ""
    pulse: QuantumCircuit | None = None

    @classmethod
    def of(cls, target: Target, names: Collection[str]) -> Turns | None:
        """The turns of a qubit with these gates, unless they cannot make every one."""
        general = QuantumCircuit(1)
        general.u(*map(Parameter, "abc"), 0)
        free = frozenset(name for name in names if _takes_any_angle(target, name))
        with suppress(TranspilerError):
            if in_basis(general, free).count_ops().keys() <= free:
                return cls(free)
        phases = [name for name in PHASES if name in names and _phase_gate(target, name, 0.0)]
        for name in sorted(names) if phases else ():
            with suppress(QiskitError):
                for pulse in _quarter_turns(target, name):
                    if abs(abs(Operator(pulse).data[0, 0]) ** 2 - 0.5) < NEGLIGIBLE:
                        return cls(frozenset(["rz", "sx"]), phases[0], pulse)
        return None

    def sx(self, target: Target) -> QuantumCircuit:
        """SX in the target's gates."""
        assert self.pulse is not None
        sx = QuantumCircuit(1)
        sx.sx(0)
        wanted, found = 2 * euler_angles(np.array([Operator(sx), Operator(self.pulse)]))
        first, _, last = (wanted - found).tolist()
        turned = self.rz(target, first).compose(self.pulse).compose(self.rz(target, last))
        return _with_phase_of(sx, turned)

    def rz(self, target: Target, angle: Angle) -> QuantumCircuit:
        """RZ in the target's gates. A parameter is taken to lie between 0 and π, as a flip does."""
        symbols = getattr(angle, "parameters", ())
        low, high = (
            float(angle.bind(dict.fromkeys(symbols, end)) if symbols else angle)  # type: ignore
            for end in (0, math.pi)
        )
        circuit, wrapped = QuantumCircuit(1), low % (2 * math.pi)
        fixed = [(each, each) for each in (wrapped, wrapped - 2 * math.pi)]
        for ways in [fixed, [(angle - low, high - low)]][: 1 + bool(symbols)]:
            splits = product(range(1, _MOST_PARTS + 1), ways)
            for count, (turn, largest) in splits:
                if zeros := _phase_gate(target, self.phase, largest / count):
                    gate = target.operation_from_name(self.phase).base_class
                    for _ in range(count if largest else 0):
                        circuit.append(gate(*zeros[:-1], turn / count), [0])
                    # RZ differs from the others by a phase, and from itself after a whole turn.
                    circuit.global_phase += turn / 2 * (self.phase == "rz")
                    break
            else:
                raise ValueError(
                    f"The circuit turns about Z by {angle}, but the bounds on the target's "
                    f"{self.phase} do not allow that in {_MOST_PARTS} gates. Use another target."
                )
        circuit.global_phase -= angle / 2
        return circuit


def _phase_gate(target: Target, name: str, angle: float) -> list[float]:
    """The gate's angles for this turn about Z, or none if the target does not allow them."""
    angles = [*[0.0] * (len(target.operation_from_name(name).params) - 1), angle]
    return angles if target.instruction_supported(name, parameters=angles) else []
