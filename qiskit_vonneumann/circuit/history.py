"""Circuits for many output times, each stage built once."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import UnitaryGate

from ..schedule.stages import Block, Map, Rotations, Schedule, Stage, require_history
from ..synthesis.rotations import Rotation, append_doubled, append_rotations


def rotations_of(stage: Stage) -> list[Rotation]:
    """The pairs of string and angle of a closed system's stage."""
    assert isinstance(stage, Rotations)
    return list(zip(stage.paulis, stage.angles.tolist(), strict=True))


def append_stage(
    circuit: QuantumCircuit, stage: Stage, qubits: Sequence[int], clock: Any = 1
) -> None:
    """Append a closed system's stage, with spin j on ``qubits[j]``. The ``clock`` scales angles."""
    if isinstance(stage, Block):
        wires = [qubits[spin] for spin in stage.spins]
        circuit.append(UnitaryGate(stage.matrix, check_input=False), wires, copy=False)
    else:
        append_rotations(circuit, ((p, a * clock) for p, a in rotations_of(stage) if a), qubits)


def append_doubled_stage(
    circuit: QuantumCircuit, stage: Stage, kets: Sequence[int], bras: Sequence[int]
) -> None:
    """Append a closed system's stage on the kets, and its complex conjugate on the bras."""
    if isinstance(stage, Block):
        append_stage(circuit, stage, kets)
        append_stage(circuit, Block(stage.matrix.conj(), stage.spins), bras)
    else:
        append_doubled(circuit, rotations_of(stage), kets, bras)


def histories(
    start: QuantumCircuit,
    schedules: Sequence[Schedule],
    append: Callable[[QuantumCircuit, Stage], None],
    barriers: bool = False,
    extra: int | None = None,
) -> list[QuantumCircuit]:
    """``start`` followed by each schedule. The ``extra`` qubit is reset between embeddings."""
    require_history(sum(schedule.size for schedule in schedules))
    empty = start.copy_empty_like()
    empty.global_phase = 0

    @cache
    def built(stage: Stage) -> QuantumCircuit:
        circuit = empty.copy()
        append(circuit, stage)
        if barriers:
            circuit.barrier()
        return circuit

    def extend(circuit: QuantumCircuit, stages: Sequence[Stage], first: int) -> None:
        used = any(isinstance(stage, Map) for stage in stages[:first])
        for stage in stages[first:]:
            if isinstance(stage, Map) and extra is not None:
                if used:
                    circuit.reset(extra)
                used = True
            circuit.compose(built(stage), inplace=True, copy=False)

    start = start.copy()
    if barriers:
        start.barrier()
    circuits, past, done = [], start.copy(), 0
    for schedule, following in zip(schedules, [*schedules[1:], None], strict=True):
        stages, ahead = schedule.stages, following.stages if following else ()
        shared = min(len(stages), len(ahead))
        shared = next((k for k in range(shared) if stages[k] is not ahead[k]), shared)
        if shared < done:  # The next time starts afresh.
            circuit, first, past, done = past, done, start.copy(), 0
        else:
            extend(past, stages[:shared], done)
            circuit, first, done = past.copy(), shared, shared
        extend(circuit, stages, first)
        circuits.append(circuit)
    return circuits
