"""Aer's matrix-product method, under our own guards on memory and on truncation."""

from __future__ import annotations

import math

from qiskit.circuit import QuantumCircuit
from qiskit_aer import AerSimulator

from .. import limits


def method_options(threshold: float) -> dict[str, object]:
    """Aer's own memory estimate is far too high for these circuits, so it is turned off."""
    return {
        "method": "matrix_product_state",
        "max_memory_mb": -1,
        "matrix_product_state_truncation_threshold": threshold,
    }


def contracted(circuit: QuantumCircuit, shots: int | None) -> tuple[QuantumCircuit, float, float]:
    """Simulate the gates, and return a circuit that sets the final state and measures it.

    Also returns the threshold of each truncation, and their sum. The root of that sum estimates
    the error of the amplitudes, and the threshold keeps it at a tenth of the shot noise. Aer's cap
    on the bond dimension would truncate silently, so the circuit runs a few layers at a time and
    is refused when a bond passes the limit.
    """
    gates = [gate for gate in circuit.data if gate.name != "measure"]
    spans = [[circuit.find_bit(qubit).index for qubit in gate.qubits] for gate in gates]
    # A gate takes a decomposition for each bond that it crosses, and as many again to swap back.
    cuts = 1 + sum(2 * (max(span) - min(span)) for span in spans)
    threshold = max((1e-12 if shots is None else 0.01 / shots) / cuts, 1e-20)
    simulator = AerSimulator(**method_options(threshold))

    depths, layers = [0] * circuit.num_qubits, []
    for span in spans:
        layers.append(max(depths[qubit] for qubit in span) + (len(span) > 1))
        for qubit in span:
            depths[qubit] = layers[-1]
    order = sorted(range(len(gates)), key=layers.__getitem__)
    part, done, bond = circuit.copy_empty_like(), 0, 1
    while done < len(order):
        # A bond grows about fourfold in two layers, at most; stop well before memory runs out.
        last = layers[order[done]] + max(int(math.log2(4 * limits.BOND_DIMENSION / bond)), 1)
        while done < len(order) and layers[order[done]] < last:
            part.append(gates[order[done]], copy=False)
            done += 1
        part.save_matrix_product_state("state")
        state = simulator.run(part, shots=1).result().data(0)["state"]
        bond = max(map(len, state[1]), default=1)
        limits.require(
            bond,
            limits.BOND_DIMENSION,
            "To keep truncation below the shot noise, the simulator's bond dimension reached {}",
            "The operator has become too entangled to simulate: use shorter times, or a device.",
        )
        part = circuit.copy_empty_like()
        part.set_matrix_product_state(state)
    for gate in circuit.data:
        if gate.name == "measure":
            part.append(gate)
    return part, threshold, threshold * cuts
