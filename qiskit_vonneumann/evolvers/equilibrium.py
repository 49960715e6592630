"""Circuits that prepare ground states and Gibbs states, to start an evolution from."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit

from .. import limits
from ..algebra.matrices import dagger
from ..algebra.pauli import IDENTITY, PauliString
from ..circuit.history import append_stage
from ..circuit.preparation import preparation, staircase
from ..planning.equilibrium import OUT_OF_REACH, Equilibria, Equilibrium
from ..planning.fits.misfits import Overlap
from ..planning.fits.to_state import minimised
from ..problem.hamiltonian import pauli_hamiltonian
from ..problem.numbers import read_tolerance, real_number
from ..problem.signals import SignalReader
from ..problem.states import State
from ..problem.summands import read_summands
from ..schedule.stages import Rotations
from ..simulation.lines import Tensors, contracted, isometric, polished
from ..simulation.means import spin_axes
from ..simulation.work import request_budget

# The most spins that hold the bond of a ket, and that of a purification.
_BOND_QUBITS = (5, 4)
# A staircase with a bond on at most this many spins is polished, if it misses by under this factor.
_POLISHED_QUBITS = 2
_NEAR = 10
# The layers of a brick wall that takes no more gates than a staircase, and is far less deep.
_LAYERS = {1: 2, 2: 5}
# Its fit takes at most this many iterations, from random angles with this standard deviation.
_ITERATIONS = 300
_SPREAD = 0.1


def ground_state(h: Any, *, tolerance: float = 1e-2) -> QuantumCircuit:
    """A circuit that prepares the ground state of a chain, a narrow ladder or up to ten spins.

    Of a degenerate ground space it gives one state, which may break a symmetry. Up to ten spins,
    levels count as degenerate if only rounding parts them. Beyond that, they do if they are closer
    than the square of ``tolerance`` times the median coefficient.

    Args:
        h: A constant Hamiltonian of qubits, in any form that a problem takes.
        tolerance: The largest error of the mean of a Pauli string that is on one spin, on two
            neighbours, or in ``h``.

    Returns:
        An initial state. Its ``metadata`` holds the ``estimated_error`` of those means, and the
        ``energy`` of the state that it prepares.
    """
    return _prepared(h, math.inf, tolerance, pure=True)


def thermal_state(h: Any, beta: float, *, tolerance: float = 1e-2) -> QuantumCircuit:
    """A circuit with channels that prepares exp(−βH)/Z, for the systems of :func:`ground_state`.

    Args:
        h: A constant Hamiltonian of qubits, in any form that a problem takes.
        beta: The inverse temperature. It may be 0, negative or infinite. An infinite one gives the
            even mixture of the lowest level, which past ten spins must not be degenerate.
        tolerance: The largest error of the mean of a Pauli string that is on one spin, on two
            neighbours, or in ``h``.

    Returns:
        An initial state. Its ``metadata`` holds the ``estimated_error`` of those means, and the
        ``energy`` of the state that it prepares.
    """
    is_infinite = isinstance(beta, float | np.floating) and math.isinf(beta)
    return _prepared(h, beta if is_infinite else real_number(beta, "beta"), tolerance, pure=False)


def _prepared(h: Any, beta: float, tolerance: float, pure: bool) -> QuantumCircuit:
    tolerance, summands = read_tolerance(tolerance), read_summands(h)
    if (dim := summands[0].operand.dim).bit_count() != 1:
        raise ValueError(
            f"A circuit prepares qubits, but h has the dimension {dim}. For other levels, give "
            "the problem its vector or its density matrix."
        )
    hamiltonian = pauli_hamiltonian(summands, SignalReader(1, tolerance))
    if not hamiltonian.drive.is_constant:
        raise ValueError("An equilibrium needs a constant h, but this depends on time. Give h(0).")
    terms = dict(zip(hamiltonian.paulis, hamiltonian.drive.weights[:, 0].tolist(), strict=True))
    offset, width = terms.pop(IDENTITY, 0.0), dim.bit_length() - 1
    unit = math.copysign(max(map(abs, terms.values()), default=0) or 1, beta)
    with request_budget(width) as budget:
        budget.ways_out = OUT_OF_REACH
        states = Equilibria({p: size / unit for p, size in terms.items()}, width, tolerance)
        truth = _equilibrium(states, beta * unit, pure)
        for circuit, means in _constructions(states, truth, tolerance):
            if (error := np.abs(means - truth.means).max() + truth.error_bound) <= tolerance:
                energy = offset + means[: len(terms)] @ list(terms.values())
                circuit.metadata = {"estimated_error": float(error), "energy": float(energy)}
                return circuit
    raise limits.LimitError(
        f"The widest staircase leaves an error of {error:.1e} in this state, and the tolerance is "
        f"{tolerance:.1e}. {OUT_OF_REACH}"
    )


def _equilibrium(states: Equilibria, beta: float, pure: bool) -> Equilibrium:
    if states.is_dense:
        return states.exact(beta, pure)
    if math.isfinite(beta):
        return states.gibbs(beta)
    found, is_degenerate = states.ground(every_start=not pure)
    if is_degenerate and not pure:
        raise limits.LimitError(
            "Past ten spins an infinite beta needs a single lowest state, but h has several, or "
            "levels too close to count. Give a finite beta, or use ground_state for one state."
        )
    return found


def _constructions(
    states: Equilibria, truth: Equilibrium, tolerance: float
) -> Iterator[tuple[QuantumCircuit, np.ndarray]]:
    """Circuits with the means of their states, the cheapest first."""
    width, is_mixed = len(states.line), truth.tensors[0].shape[1] > 2
    whole = isometric(truth.tensors, limits.DENSE_DIMENSION)
    for qubits in range(min(_BOND_QUBITS[is_mixed], width // 2) + 1):
        if qubits in _LAYERS and not is_mixed:
            yield _brick_wall(states, whole, _LAYERS[qubits])
        means = states.means(tensors := isometric(whole, 2**qubits))
        yield staircase(tensors, states.line), means
        if 0 < qubits <= _POLISHED_QUBITS and np.abs(means - truth.means).max() < _NEAR * tolerance:
            yield staircase(tensors := polished(tensors, whole), states.line), states.means(tensors)
    if states.is_dense:
        root = contracted(whole)[0, ..., 0]
        dense = preparation(State((2,) * width, given=root @ dagger(root)))
        yield QuantumCircuit(width).compose(dense, states.line), truth.means


def _brick_wall(states: Equilibria, ket: Tensors, layers: int) -> tuple[QuantumCircuit, np.ndarray]:
    """Layers of gates on neighbours, fitted to take the nearest product state to the ket."""
    width, product = len(ket), isometric(ket, 1)
    paulis: list[PauliString] = []
    for layer in range(layers):
        for pair in list(pairwise(range(width)))[layer % 2 :: 2]:
            paulis += [*spin_axes(pair), *(PauliString.on(2 * axis, pair) for axis in "XYZ")]
    paulis += spin_axes(range(width))
    start = np.random.default_rng(0).normal(size=(1, len(paulis))) * _SPREAD
    misfit = Overlap(tuple(paulis), product, ket)
    (angles,) = minimised(misfit, start, np.ones(len(paulis), bool), states.work, _ITERATIONS)
    stage = Rotations(tuple(paulis), angles).moved(dict(enumerate(states.line)))
    circuit = staircase(product, states.line)
    append_stage(circuit, stage, range(width))
    state = states.holding(product, mixed=False, bond=2**layers).after([stage])
    return circuit, states.means(state.matrix_product())
