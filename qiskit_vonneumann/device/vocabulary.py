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
from qiskit.circuit.library import SXGate
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Operator
from qiskit.synthesis import TwoQubitBasisDecomposer
from qiskit.transpiler import Target, TranspilerError

from ..algebra.cartan import euler_angles, pair_angles
from ..algebra.matrices import NEGLIGIBLE
from ..circuit.conjugate import in_basis
from ..synthesis.numerical_gates import maps_to, probe
from ..synthesis.rotations import Angle

# Where a gate's range is narrow, an angle is split into at most this many parts.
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
            sizes = np.abs(pair_angles(Operator(repeated).data[None], NEGLIGIBLE)[0, 6:9])
            # Qiskit's synthesis needs a quarter turn about one axis, and none about another.
            if not sizes.all() and sizes.max() > math.pi / 4 - NEGLIGIBLE:
                synthesize = TwoQubitBasisDecomposer(gate := repeated.to_gate())
                found = synthesize(Operator(cx), approximate=False).decompose(gate.name)
                if maps_to(found, probe(2), Operator(cx).data @ probe(2)):
                    return found
    return None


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
        wanted, found = 2 * euler_angles(np.array([SXGate().to_matrix(), Operator(self.pulse)]))
        first, _, last = (wanted - found).tolist()
        turned = self.rz(target, first).compose(self.pulse).compose(self.rz(target, last))
        turned.global_phase += np.angle(np.vdot(Operator(turned).data, SXGate()))
        return turned

    def rz(self, target: Target, angle: Angle) -> QuantumCircuit:
        """RZ in the target's gates. A parameter is taken to lie between 0 and π, as a flip does."""
        symbols = angle.parameters if isinstance(angle, ParameterExpression) else ()
        low, high = (
            float(angle.bind(dict.fromkeys(symbols, end)) if symbols else angle)  # type: ignore
            for end in (0, math.pi)
        )
        # The fixed part may go either way round. The rest is given with its largest value.
        wrapped = low % (2 * math.pi)
        parts = [[(each, each) for each in (wrapped, wrapped - 2 * math.pi)]]
        circuit = QuantumCircuit(1, global_phase=-angle / 2)
        for ways in [*parts, [(angle - low, high - low)]] if symbols else parts:
            for count, (turn, largest) in product(range(1, _MOST_PARTS + 1), ways):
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
        return circuit


def _phase_gate(target: Target, name: str, angle: float) -> list[float]:
    """The gate's angles for this turn about Z, or none if the target does not allow them."""
    angles = [*[0.0] * (len(target.operation_from_name(name).params) - 1), angle]
    return angles if target.instruction_supported(name, parameters=angles) else []
