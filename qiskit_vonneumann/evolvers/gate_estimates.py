"""Rough counts of two-qubit gates, to compare a problem with itself on fewer levels.

They decide only which circuits run, never how accurate those are.
"""

from __future__ import annotations

from ..problem.checked import Problem
from ..problem.hamiltonian import Hamiltonian
from ..schedule.gate_count import cx_count, dense_cx
from ..schedule.stages import Block, Map, Rotations, Schedule, Stage


def qubits_of(problem: Problem) -> int:
    """The qubits that hold the problem's levels."""
    return (problem.basis.dim - 1).bit_length()


def gates_in(schedule: Schedule) -> int:
    """About the two-qubit gates of a schedule."""
    turns = (p for s in schedule.stages if isinstance(s, Rotations) for p in s.paulis)
    return cx_count(turns) + sum(map(_dense_gates, schedule.stages))


def _dense_gates(stage: Stage) -> int:
    if isinstance(stage, Block | Map):  # A channel takes about twice the qubits of its spins.
        return dense_cx((len(stage.matrix) - 1).bit_length())
    return 0 if isinstance(stage, Rotations) else len(stage.spins)


def gates_of_one_step(problem: Problem) -> int:
    """About the fewest gates that any plan takes: each term and each jump acts once."""
    if not isinstance(problem.hamiltonian, Hamiltonian):
        return dense_cx(qubits_of(problem) * (2 if problem.jumps.operators else 1))
    jumps = (pauli for jump in problem.jumps.operators for pauli in jump.terms())
    return cx_count(problem.hamiltonian.paulis) + sum(2 * len(pauli.qubits) for pauli in jumps)
