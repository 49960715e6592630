from functools import reduce

import numpy as np
import pytest
from qiskit import transpile
from qiskit.quantum_info import Statevector, random_statevector
from qiskit.transpiler import CouplingMap
from qiskit_algorithms import TimeEvolutionProblem
from scipy.linalg import expm

from qiskit_vonneumann import LindbladProblem, VonNeumannEvolution, product_state
from qiskit_vonneumann.algebra.pauli import PauliString
from qiskit_vonneumann.planning.fits.misfits import Overlap

from .. import systems
from ..device_cases import HEISENBERG, apart, coupled, lattice, schwinger
from ..devices import (
    after_routing,
    all_to_all,
    is_native,
    pair_gates,
    propagator_of,
    target_of,
    z_means,
)
from ..open_systems import exact_means
from ..systems import basis_state, bonds, distance, field, propagator_result

LINE = target_of(CouplingMap.from_line(8), "ecr")


@pytest.mark.parametrize(
    ("hamiltonian", "target", "method"),
    [
        ([coupled("ZZ", lattice(2, 3), 6), (field("X", 6), np.cos)], LINE, "mirrored layers"),
        ([bonds("XYZ", 5) + coupled(HEISENBERG, apart(2, 5), 5) / 2], LINE, "steps"),
        pytest.param([schwinger(6)], LINE, "parity network", marks=pytest.mark.slow),
        ([schwinger(6)], all_to_all(6), "mirrored layers"),
    ],
)
def test_routed_steps_keep_the_tolerance_and_beat_routing_afterwards(hamiltonian, target, method):
    result = propagator_result(hamiltonian, 1, tolerance=1e-2, target=target)
    circuit, (exact,) = result.evolved_state, systems.propagators(hamiltonian, [1], 1e-8)
    assert method in result.method
    assert is_native(circuit, target)
    assert distance(propagator_of(circuit), exact) <= 1e-2
    plain = propagator_result(hamiltonian, 1, tolerance=1e-2).evolved_state
    # Qiskit 2.2 cannot transpile for a target that bounds an angle, so the peer has no bounds.
    device = {"basis_gates": [*target.operation_names], "coupling_map": target.build_coupling_map()}
    assert pair_gates(circuit) <= pair_gates(transpile(plain, **device, seed_transpiler=0))


@pytest.mark.parametrize(
    "start",
    [basis_state("010110"), pytest.param(random_statevector(64, seed=1), marks=pytest.mark.slow)],
)
def test_a_fit_to_the_state_keeps_its_means_in_fewer_gates(start):
    hamiltonian = bonds("Z", 6, lambda j: 1 + j / 9) + field("X", 6) + 0.5 * field("Z", 6)
    problem = TimeEvolutionProblem([hamiltonian], 1.5, start, [*field("Z", 6), *bonds("Z", 6)])
    exact = z_means(abs(expm(-1.5j * hamiltonian.to_matrix()) @ Statevector(start).data) ** 2)
    counts = []
    for effort in ("quick", "thorough"):
        options = {"tolerance": 3e-3, "tolerance_on": "observables", "effort": effort}
        result = VonNeumannEvolution(target=LINE, **options).evolve(problem, [1.5])
        found = after_routing(result.circuits[-1], np.eye(64)[0])
        assert abs(z_means(abs(found) ** 2) - exact).max() <= 3e-3
        counts.append(pair_gates(result.circuits[-1]))
    assert "fitted" in result.method
    assert counts[1] < counts[0]


@pytest.mark.parametrize("rate", [0, pytest.param(0.1, marks=pytest.mark.slow)])
def test_a_fit_to_a_mixed_or_dephased_state_saves_a_quarter_of_the_gates(rate):
    hamiltonian = bonds("Z", 6) + field("X", 6) + 0.5 * field("Z", 6)
    start = "0" * 6 if rate else product_state([np.diag([0.9, 0.1])] * 6)
    jumps, asked = [(z, rate) for z in field("Z", 6) if rate], [*field("Z", 6), *bonds("Z", 6)]
    problem, counts = LindbladProblem([hamiltonian], 1, start, jumps, asked), []
    for effort in ("quick", "thorough"):
        evolver = VonNeumannEvolution(tolerance=1e-2, tolerance_on="observables", effort=effort)
        circuit = evolver.plan(problem).circuits[-1]
        counts.append(pair_gates(circuit))
    result = evolver.evolve(problem)
    assert "fitted" in result.method and counts[1] < 0.75 * counts[0]
    if not rate:
        problem.initial_state = reduce(np.kron, [np.diag([0.9, 0.1])] * 6)
    assert np.array(result.expect)[:, -1] == pytest.approx(
        exact_means(problem, [0, 1])[-1], abs=1e-2
    )


def test_the_overlap_and_its_gradient_are_those_of_dense_kets():
    rng = np.random.default_rng(0)
    words = [
        ("XY", (2, 3)),
        ("Z", (0,)),
        ("ZZ", (0, 1)),
        ("Y", (1,)),
        ("XZ", (0, 3)),
        ("YY", (1, 2)),
    ]
    paulis, angles = tuple(PauliString.on(*word) for word in words), rng.normal(size=6)
    shapes = [(1, 2, 2), (2, 2, 3), (3, 2, 2), (2, 2, 1)]
    start, end = ([rng.normal(size=(*shape, 2)) @ [1, 1j] for shape in shapes] for _ in range(2))

    def loss(values):
        ket, bra = (np.einsum("iaj,jbk,kcl,ldi->dcba", *each).ravel() for each in (start, end))
        for pauli, value in zip(paulis, values, strict=True):
            ket = expm(-1j * value * pauli.matrix(4)) @ ket
        return -np.log(abs(np.vdot(bra, ket)) ** 2)

    value, (gradient,) = Overlap(paulis, start, end).loss(angles[None])
    assert value == pytest.approx(loss(angles))
    slopes = [(loss(angles + step) - loss(angles - step)) / 2e-6 for step in 1e-6 * np.eye(6)]
    assert gradient == pytest.approx(slopes, abs=1e-6)
