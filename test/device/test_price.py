from itertools import combinations

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.transpiler import CouplingMap
from scipy.linalg import expm

from qiskit_vonneumann.algebra.pauli import PauliString
from qiskit_vonneumann.device.hardware import device_for
from qiskit_vonneumann.device.layout import on_target
from qiskit_vonneumann.device.routing import price
from qiskit_vonneumann.device.track import Track, by_pair, parity_track, walk_on
from qiskit_vonneumann.schedule.gate_count import cx_count
from qiskit_vonneumann.synthesis.rotations import append_rotations

from ..devices import all_to_all, heavy_hex, pair_gates, target_of


def strings(*words):
    """Strings written as letters and then qubits, such as ZZ01."""
    return [PauliString.on(w[: len(w) // 2], map(int, w[len(w) // 2 :])) for w in words]


def rotations_on(track, angles):
    return [(pauli, turn if term is None else angles[term]) for pauli, term, turn in track.slots]


def circuit_of(rotations, width):
    circuit = QuantumCircuit(width)
    append_rotations(circuit, rotations, range(width))
    return circuit


@pytest.mark.parametrize(
    ("words", "cx", "rzz"),
    [
        (["ZZ01"], 2, 1),
        (["XX01", "Z2", "YY01"], 2, 2),
        (["ZZ01", "X0", "Y1", "ZZ01"], 2, 2),
        (["XX01", "YY01", "ZZ01", "X0", "XX01"], 3, 3),
        (["XYZ012"], 4, 3),
    ],
)
def test_the_price_is_the_count_of_the_circuit_on_the_target(words, cx, rzz):
    paulis, angles = strings(*words), 0.1 + 0.03 * np.arange(len(words))
    circuit = circuit_of(zip(paulis, angles.tolist(), strict=True), 3)
    assert price(paulis, angles, None) == cx_count(paulis) == cx
    for target, count in [(heavy_hex(), cx), (all_to_all(3), rzz)]:
        assert price(paulis, angles, device_for(target, 3)) == pytest.approx(count, abs=0.01)
        assert pair_gates(on_target(circuit, target)) == count


def test_depth_breaks_a_tie():
    device, angles = device_for(heavy_hex(), 4), np.full(3, 0.1)
    layers, staircase = strings("ZZ01", "ZZ23", "ZZ12"), strings("ZZ01", "ZZ12", "ZZ23")
    assert 6 < price(layers, angles, device) < price(staircase, angles, device) < 6.01


@pytest.mark.parametrize(("swaps", "count"), [(False, 10 + 4), (True, 5**2 - 1)])
def test_a_parity_network_rotates_about_each_coupling(swaps, count):
    axes = "XZYZX"
    paulis = [PauliString.on(axes[a] + axes[b], (a, b)) for a, b in combinations(range(5), 2)][1:]
    angles = dict(zip(paulis, np.sin(np.arange(1, 10)).tolist(), strict=True))
    track = parity_track(paulis, range(5), swaps)
    found = np.eye(32)
    for pauli, angle in rotations_on(track, angles):
        found = expm(-1j * angle * pauli.matrix(5)) @ found
    if swaps:  # The line ends reversed.
        found = found.reshape((2,) * 5 + (32,)).transpose(4, 3, 2, 1, 0, 5).reshape(32, 32)
    expected = expm(-1j * sum(angle * pauli.matrix(5) for pauli, angle in angles.items()))
    assert abs(np.vdot(found, expected)) == pytest.approx(32)
    line = target_of(CouplingMap.from_line(5)) if swaps else target_of(CouplingMap.from_full(5))
    assert pair_gates(on_target(circuit_of(rotations_on(track, angles), 5), line)) <= count


def test_the_centre_of_a_star_walks_past_its_neighbours_at_no_cost():
    paulis = strings(*(f"{2 * letter}0{j}" for j in range(1, 7) for letter in "XYZ"))
    target, track = heavy_hex(), Track()
    track.follow(walk_on(device_for(target, 7), by_pair(paulis)), by_pair(paulis))
    assert sorted(track.terms) == sorted(paulis)
    circuit = circuit_of(rotations_on(track, dict.fromkeys(paulis, 0.1)), 7)
    assert pair_gates(on_target(circuit, target)) == 6 * 3
