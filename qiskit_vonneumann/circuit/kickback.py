"""Kickback circuits: the Hadamard test of each output time, its dense maps and its readout."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from itertools import chain

import numpy as np
from qiskit.circuit import QuantumCircuit, QuantumRegister
from qiskit.circuit.library import UnitaryGate
from qiskit.quantum_info import Operator
from scipy.linalg import block_diag

from ..algebra.basis import OperatorBasis
from ..algebra.cartan import PAIR_AXES, pair_angles
from ..algebra.gates import DenseGate
from ..algebra.matrices import dagger
from ..problem.states import State
from ..schedule.stages import Map, Rotations, Schedule, Stage, in_one_stage
from ..simulation.compiler import Compiler, Frame
from ..simulation.work import Work
from ..synthesis.amplitudes import append_multiplexed_ry, append_sparse_amplitudes
from ..synthesis.rotations import append_rotations
from .conjugate import FRAME, in_standard_gates, on_kets_and_bras, qubits_of
from .history import Histories, append_doubled_stage, blank_like, piece_maker
from .inspection import append_measurement
from .preparation import append_coefficients, append_state


def blank_circuit(width: int, extra: bool = False) -> QuantumCircuit:
    """The register, the ``extra`` qubit of block-encoded channels if any, and the ancilla."""
    sizes = {"rho": width, "extra": int(extra), "ancilla": 1}
    return QuantumCircuit(*(QuantumRegister(size, name) for name, size in sizes.items() if size))


def register_width(basis: OperatorBasis) -> int:
    """The qubits that hold a vector of the basis."""
    return max((basis.size - 1).bit_length(), 1)


def kickback_circuits(
    basis: OperatorBasis,
    state: State,
    schedules: Sequence[Schedule],
    barriers: bool = False,
    trace: float = 1,
) -> Histories:
    """The Hadamard test of each output time, which measures the coefficients' real parts.

    In a basis that is not Hermitian, those for the imaginary parts follow. The register holds
    ρ − (1 − ``trace``)·I/d, so that the identity in a warm state takes less of the signal.
    """
    width = register_width(basis)
    embeds = any(schedule.embeds for schedule in schedules)
    start, register, ancilla = blank_circuit(width, embeds), range(width), width + embeds
    kets, bras = register[::2], register[1::2]

    def append(circuit: QuantumCircuit, stage: Stage) -> None:
        if not isinstance(stage, Map):
            append_doubled_stage(circuit, stage, kets, bras)
        elif stage.unitary:
            append_branches(circuit, (None, stage.matrix), register, ancilla)
        else:
            qubits = [side[spin] for side in (kets, bras) for spin in stage.spins] or register
            append_embedding(circuit, stage.matrix / stage.gain, qubits, width, ancilla)

    if basis.is_pauli:
        append_state(start, state, ancilla, trace)
    else:
        start.h(ancilla)
        held = state.matrix - (1 - trace) * np.eye(basis.dim) / basis.dim
        append_branches(start, (None, _loading(basis.vectorize(held))), register, ancilla)
    ending = blank_like(start)
    if basis.is_pauli:
        append_uniform_readout(ending, len(kets), ancilla)
    else:
        if basis.size == 2**width:
            append_open_hadamards(ending, register, ancilla)
        else:
            append_branches(ending, (_loading(np.ones(basis.size)), None), register, ancilla)
        append_measurement(ending, register, ancilla)
    start.add_register(*ending.cregs)
    piece, reset, turn = piece_maker(start, append, barriers), blank_like(start), blank_like(start)
    reset.reset(width)
    turn.sdg(ancilla)

    def path(schedule: Schedule) -> Iterator[QuantumCircuit]:
        """The pieces of one circuit. The extra qubit is reset between block encodings."""
        used = False
        yield start
        for stage in schedule.stages:
            if isinstance(stage, Map) and not stage.unitary:
                if used:
                    yield reset
                used = True
            yield piece(stage)

    pasts = [tuple(path(schedule)) for schedule in schedules]
    endings = [(ending,)] if basis.is_hermitian else [(ending,), (turn, ending)]
    return Histories([past + last for last in endings for past in pasts])


def observable_circuit(state: State, reference: Mapping[int, float] | None) -> QuantumCircuit:
    """Kickback of a state against given amplitudes of the Pauli basis, or against uniform ones."""
    width = 2 * len(state.dims)
    circuit = blank_circuit(width)
    if reference is None:
        append_state(circuit, state, width)
        append_uniform_readout(circuit, len(state.dims), width)
        return circuit
    append_coefficients(circuit, state, width)
    append_reference(circuit, reference, width)
    circuit = in_standard_gates(circuit)
    append_measurement(circuit, range(width), width)
    return circuit


def append_branches(
    circuit: QuantumCircuit,
    branches: tuple[np.ndarray | None, np.ndarray | None],
    qubits: Sequence[int],
    ancilla: int,
) -> None:
    """Append a unitary for each value of the ancilla. ``None`` does nothing."""
    blocks = (np.eye(1) if block is None else block for block in branches)
    matrix = block_diag(*(_padded(block, len(qubits)) for block in blocks))
    circuit.append(UnitaryGate(matrix, check_input=False), [*qubits, ancilla])


def _loading(vector: np.ndarray) -> np.ndarray:
    """A unitary that takes |0⟩ to the vector, normalised. The identity serves for a zero vector."""
    unitary, triangle = np.linalg.qr(vector[:, None], "complete")
    return -unitary if triangle[0, 0].real < 0 else unitary  # LAPACK's diagonal is real.


def _padded(matrix: np.ndarray, num_qubits: int) -> np.ndarray:
    """The matrix on whole qubits. It leaves the padding alone, so nothing leaks into it."""
    return block_diag(matrix, np.eye(2**num_qubits - len(matrix)))


def append_embedding(
    circuit: QuantumCircuit,
    contraction: np.ndarray,
    qubits: Sequence[int],
    extra: int,
    ancilla: int,
) -> None:
    """Where the ancilla is 1, apply a block encoding of a contraction, on the qubit ``extra``.

    The lost part is no longer coherent with the reference branch, so it drops out of the kickback.
    """
    left, values, right = np.linalg.svd(contraction)
    angles = np.zeros((2, 2 ** len(qubits)))
    angles[1, : len(values)] = 2 * np.arccos(values.clip(max=1))
    append_branches(circuit, (dagger(left), right), qubits, ancilla)
    append_multiplexed_ry(circuit, angles.ravel(), [*qubits, ancilla], extra)
    circuit.append(UnitaryGate(_padded(left, len(qubits)), check_input=False), qubits)


def append_reference(
    circuit: QuantumCircuit, amplitudes: Mapping[int, float], ancilla: int
) -> None:
    """Where the ancilla is 0, turn the identity's state into these Pauli amplitudes."""
    circuit.x(ancilla)
    append_sparse_amplitudes(circuit, amplitudes, ancilla)
    circuit.x(ancilla)


def append_open_hadamards(circuit: QuantumCircuit, qubits: Sequence[int], ancilla: int) -> None:
    """Where the ancilla is 0, turn |0⟩ into the uniform reference."""
    for qubit in qubits:
        _append_open_reflection(circuit, np.pi / 8, qubit, ancilla)


def append_uniform_readout(circuit: QuantumCircuit, num_spins: int, ancilla: int) -> None:
    """From kets and bras, measure what W and open-controlled Hadamards would give."""
    for spin in range(num_spins):
        circuit.compose(
            _spin_readout(), [2 * spin, 2 * spin + 1, ancilla], inplace=True, copy=False
        )
    append_measurement(circuit, range(2 * num_spins), ancilla)


def _append_open_reflection(circuit: QuantumCircuit, axis: float, qubit: int, ancilla: int) -> None:
    """Where the ancilla is 0, mirror about cos(axis)|0⟩ + sin(axis)|1⟩."""
    circuit.ry(np.pi / 2 - 2 * axis, qubit)
    circuit.x(qubit)
    circuit.cx(ancilla, qubit)
    circuit.ry(2 * axis - np.pi / 2, qubit)


@cache
def _spin_readout() -> QuantumCircuit:
    """One spin's readout on ket, bra and ancilla: four CX, only one of them to the ancilla.

    The reference branch must go from I to I + X + Y + Z. Both are diagonal along the axis
    (1, 1, 1), where one CX leaves their difference on the bra alone, for one mirror to make.
    Meeting the ket first and the bra last also suits the routing on a device.
    """
    gather = QuantumCircuit(2)
    for qubit, sign in enumerate((1, -1)):
        gather.rz(-sign * np.pi / 4, qubit)
        gather.ry(-np.arccos(3**-0.5), qubit)
    gather.cx(1, 0)
    rest = FRAME @ Operator(gather).data.conj().T
    # Phases just before a measurement are free, and the right one saves the third CX.
    yy = np.fliplr(np.diag([-1, 1, 1, -1]))
    invariant = (rest @ yy @ rest.T @ yy).diagonal() / np.sqrt(np.linalg.det(rest))
    even, odd = invariant[0] + invariant[3], invariant[1] + invariant[2]
    turn = np.arctan2(-(even + odd).imag, (even - odd).real) / 2
    turned = np.exp(1j * turn * np.array([[1], [-1], [-1], [1]])) * rest
    (angles,) = pair_angles(turned[None])

    circuit = QuantumCircuit(3).compose(gather, [0, 1])
    _append_open_reflection(circuit, np.pi / 12, 1, 2)
    append_rotations(circuit, zip(PAIR_AXES, angles.round(15), strict=True), [0, 1])
    return circuit


def operator_circuit(
    num_spins: int,
    operator: Mapping[int, float],
    stages: Sequence[Stage],
    reference: Mapping[int, float] | None,
    measured: Sequence[int],
    fused: bool,
) -> QuantumCircuit:
    """Load an operator's amplitudes, rotate them, and measure. A reference adds kickback.

    ``fused`` circuits are for simulators: each block of two spins is one real 16 × 16 matrix. The
    ancilla goes at the end of the chain, where it splits no block and adds only 1 to each bond.
    """
    width = 2 * num_spins
    ancilla = None if reference is None else width
    circuit = (
        QuantumCircuit(QuantumRegister(width, "rho")) if ancilla is None else blank_circuit(width)
    )
    ending = circuit.copy_empty_like()
    if ancilla is not None and reference is not None:
        circuit.h(ancilla)
        append_reference(ending, reference, ancilla)
    append_sparse_amplitudes(circuit, operator, ancilla)
    circuit = in_standard_gates(circuit)
    if fused and all(isinstance(stage, Rotations) for stage in stages):
        compiler = Compiler(Frame(range(num_spins)), mixed=True, fused=False)
        for gate in chain(*compiler.compiled([in_one_stage(stages)], Work(math.inf))):
            assert isinstance(gate, DenseGate)
            block = UnitaryGate(gate.matrix, check_input=False)
            circuit.append(block, qubits_of(gate.qubits), copy=False)
    else:
        spins = sorted({spin for stage in stages for spin in stage.spins})
        with on_kets_and_bras(circuit, spins) as (kets, bras):
            for stage in stages:
                append_doubled_stage(circuit, stage, kets, bras)
    circuit.compose(in_standard_gates(ending), inplace=True)
    append_measurement(circuit, qubits_of(measured), ancilla)
    return circuit
