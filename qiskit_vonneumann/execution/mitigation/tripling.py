"""Tripling a circuit's noise: each gate is done, undone and done again, in native gates."""

from __future__ import annotations

import math
import warnings
from collections.abc import Collection, Sequence

from qiskit.circuit import Barrier, CircuitInstruction, Gate, Instruction, QuantumCircuit
from qiskit.circuit.exceptions import CircuitError
from qiskit.circuit.library import RZGate, XGate

from ..backends.translation import Gates

# Devices apply these by shifting a phase, with no pulse.
_VIRTUAL = {"rz", "p", "u1"}
# Gates whose inverse is the same gate with one phase moved by half a period: the phase's place
# among the parameters, and the period. IonQ counts angles in turns.
_HALF_TURNED = {"r": (1, 2 * math.pi), "gpi2": (0, 1.0), "ms": (0, 1.0)}
_OWN_INVERSES = {"gpi", "move"}
# Gates that are undone by a flip of their first qubit before and after. Their angles then keep
# their sign, as IBM's and AQT's devices ask. Each flip is a gate's name and its parameters.
_X_FLIPS = (("x", ()), ("rx", (math.pi,)), ("r", (math.pi, 0.0)), ("gpi", (0.0,)))
_Z_FLIPS = (("rz", (math.pi,)), ("p", (math.pi,)), ("z", ()))
_FLIPS = {
    **dict.fromkeys(["rzz", "zz"], _X_FLIPS),
    **dict.fromkeys(["rxx", "ryy", "sx", "sxdg"], _Z_FLIPS),
}


def tripled(
    circuit: QuantumCircuit,
    gates: Gates | None = None,
    noisy: Collection[str] = (),
    only_pairs: bool = False,
) -> QuantumCircuit:
    """The same unitary with three times the noise, in the device's ``gates`` and the circuit's.

    Gates that need no pulse are left single, unless they are known to be ``noisy``. With
    ``only_pairs``, so are all gates on one qubit.
    """
    if gates is None:
        gates = {"rz": RZGate(0), "x": XGate()}
    gates = {
        **{name: circuit.get_instructions(name)[0].operation for name in circuit.count_ops()},
        **gates,
    }
    virtual, instructions, skipped = _VIRTUAL.difference(noisy), [], set()
    for each in circuit.data:
        instructions.append(each)
        is_single = each.name in virtual or (only_pairs and len(each.qubits) == 1)
        if is_single or not isinstance(each.operation, Gate):
            continue
        if not (undoing := _undoing(each.operation, gates)):
            skipped.add(each.name)
            continue
        # The barrier keeps a provider's compiler from cancelling the pair.
        barrier = CircuitInstruction(Barrier(len(each.qubits)), each.qubits)
        undone = (CircuitInstruction(gate, each.qubits[: gate.num_qubits]) for gate in undoing)
        instructions += [barrier, *undone, barrier, each]
    if skipped:
        warnings.warn(
            f"The device has no inverse of {', '.join(sorted(skipped))}, so the noise of those "
            "gates was not amplified. Their bias is neither removed nor in the errors.",
            stacklevel=2,
        )
    return rewritten(circuit, instructions)


def rewritten(
    circuit: QuantumCircuit, instructions: Sequence[CircuitInstruction]
) -> QuantumCircuit:
    """A circuit with the same bits and layout. This is far quicker than appending one by one."""
    bits = {"qubits": circuit.qubits, "clbits": circuit.clbits}
    result = circuit.copy_empty_like()
    result.compose(QuantumCircuit.from_instructions(instructions, **bits), inplace=True, copy=False)
    return result


def _undoing(gate: Gate, gates: Gates) -> list[Instruction]:
    """Native gates, each on the first of the gate's qubits, that undo it up to a phase."""
    if gate.name in _OWN_INVERSES:
        return [gate]
    if gate.name in _HALF_TURNED and (gate.name != "ms" or len(gate.params) > 1):
        (place, period), values = _HALF_TURNED[gate.name], list(gate.params)
        values[place] = (values[place] + period / 2) % period
        return [_with(gate, values)]
    for name, angles in _FLIPS.get(gate.name, ()):
        if name in gates:
            return [flip := _with(gates[name], angles), gate, flip]
    try:
        inverse = gate.inverse()
    except CircuitError:  # It is opaque.
        return []
    return [inverse] if inverse.name in gates else []


def _with(gate: Instruction, parameters: Sequence[float]) -> Instruction:
    return gate.base_class(*parameters)
