import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import (
    DensityMatrix,
    Operator,
    Pauli,
    SuperOp,
    random_density_matrix,
    random_quantum_channel,
    random_unitary,
)
from scipy.linalg import expm

from qiskit_vonneumann.algebra.pauli import PauliString
from qiskit_vonneumann.problem.states import read_state
from qiskit_vonneumann.schedule.stages import Block, Flip, Leg, Map, Rotations, legs_of, paths_of
from qiskit_vonneumann.simulation import means
from qiskit_vonneumann.simulation.trajectories import trajectory_means
from qiskit_vonneumann.simulation.work import OutOfWorkError, Work

WIDTH = 5


def random_spins(rng, most):
    return tuple(rng.permutation(WIDTH)[: rng.integers(1, most + 1)].tolist())


def random_string(rng):
    spins = random_spins(rng, WIDTH)
    return PauliString.on(rng.choice(list("XYZ"), len(spins)).tolist(), spins)


def random_stage(rng, mixed):
    kind, spins = rng.integers(4 if mixed else 2), random_spins(rng, 3)
    if kind == 0:
        return Rotations(tuple(random_string(rng) for _ in range(6)), rng.normal(size=6))
    if kind == 1:
        return Block(random_unitary(2 ** len(spins), rng).data, spins)
    if kind == 2:
        return Flip(random_string(rng), rng.uniform(0, 0.2))
    noise = SuperOp(random_quantum_channel(2 ** len(spins), seed=rng)).data
    return Map(0.8 * np.eye(len(noise)) + 0.2 * noise, spins)


def by_qiskit(state, stages):
    for stage in stages:
        if isinstance(stage, Rotations):
            for pauli, angle in zip(stage.paulis, stage.angles, strict=True):
                state = state.evolve(expm(-1j * angle * Pauli(pauli.label(WIDTH)).to_matrix()))
        elif isinstance(stage, Flip):
            flipped = state.evolve(Pauli(stage.pauli.label(WIDTH)))
            state = (1 - stage.chance) * state + stage.chance * flipped
        else:
            kind = Operator if isinstance(stage, Block) else SuperOp
            state = state.evolve(kind(stage.matrix), list(stage.spins))
    return state


def random_case(seed, mixed):
    rng, start = np.random.default_rng(seed), QuantumCircuit(WIDTH)
    start.ry(1, range(WIDTH))
    start.ccx(3, 0, 1)
    if mixed:
        start.reset(3)
    stages = [[random_stage(rng, mixed) for _ in range(3)] for _ in range(5)]
    legs = [Leg(*stages[:2]), Leg(*stages[2:4]), Leg(stages[4], restarts=True)]
    strings = list({random_string(rng) for _ in range(12)})
    return start, legs, strings


def right_means(start, legs, strings):
    states = [by_qiskit(DensityMatrix(start), path) for path in paths_of(legs)]
    return np.real([[s.expectation_value(Pauli(p.label(WIDTH))) for p in strings] for s in states])


@pytest.mark.parametrize("mixed", [False, True])
@pytest.mark.parametrize("held_as", ["dense", "cones", "matrix product"])
@pytest.mark.parametrize("seed", range(3))
def test_every_kind_of_stage_agrees_with_qiskit(seed, held_as, mixed, monkeypatch):
    if held_as != "dense":
        monkeypatch.setattr(means, "_TRIVIAL_WORK", 0)
    if held_as == "matrix product":
        monkeypatch.setattr("qiskit_vonneumann.limits.SIMULATED_QUBITS", 0)
    start, legs, strings = random_case(seed, mixed)
    found = means.MeanSimulator(read_state(start), strings, 4e-9, Work(1e11)).means(legs)
    assert np.allclose(found.values, right_means(start, legs, strings), atol=1e-8)


@pytest.mark.parametrize("rank", [1, 3])
def test_start_from_a_matrix(rank):
    start, (_, legs, strings) = random_density_matrix(32, rank, seed=1), random_case(0, rank > 1)
    found = means.MeanSimulator(read_state(start), strings, 4e-9, Work(1e11)).means(legs)
    assert np.allclose(found.values, right_means(start, legs, strings))


def test_trajectories_average_to_the_density_matrix():
    start, legs, strings = random_case(1, mixed=True)
    opening = means.MeanSimulator(read_state(start), strings, 1, Work(1e11)).opening
    rng = np.random.default_rng(0)
    batches = trajectory_means(opening, legs, strings, range(WIDTH), Work(1e11), rng)
    samples = np.concatenate([next(batches) for _ in range(16)])
    bound = 5 * samples.std(axis=0) / np.sqrt(len(samples)) + 1e-9
    assert (abs(samples.mean(axis=0) - right_means(start, legs, strings)) < bound).all()


def test_legs_give_back_their_paths():
    paths = paths_of(random_case(0, mixed=True)[1])
    assert paths_of(legs_of(paths)) == paths


def layer(letters, first, width, angle):
    paulis = tuple(PauliString.on(letters, [j, j + 1]) for j in range(first, width - 1, 2))
    return Rotations(paulis, np.full(len(paulis), angle))


def test_coherence_of_a_wide_cat_survives_the_weights():
    width, start = 60, QuantumCircuit(60)
    start.h(0)
    for spin in range(width - 1):
        start.cx(spin, spin + 1)
    flips = [Flip(PauliString.on("Z", [spin]), 0.005) for spin in range(width)]
    parity = PauliString.on("X" * width, range(width))
    found = means.MeanSimulator(read_state(start), [parity], 1e-4, Work(1e11)).means([Leg(flips)])
    assert found.values[0, 0] == pytest.approx(0.99**width, abs=1e-4)


def test_faint_couplings_add_up_in_a_matrix_product(monkeypatch):
    monkeypatch.setattr("qiskit_vonneumann.limits.SIMULATED_QUBITS", 0)
    simulator = means.MeanSimulator(read_state("00"), [PauliString.on("Z", [0])], 0.1, Work(1e11))
    found = simulator.means([Leg([layer("XX", 0, 2, 5e-4)] * 3000)])
    assert found.values[0, 0] == pytest.approx(np.cos(3), abs=1e-6)


def test_state_that_is_too_entangled_is_refused_with_little_work():
    width, rng = 40, np.random.default_rng(0)
    pairs = [(j, j + 1) for depth in range(24) for j in range(depth % 2, width - 1, 2)]
    leg = Leg([Block(random_unitary(4, rng).data, pair) for pair in pairs])
    work, strings = Work(1e10), [PauliString.on("Z", [20])]
    simulator = means.MeanSimulator(read_state("0" * width), strings, 1e-6, work)
    with pytest.raises(OutOfWorkError, match="too entangled"):
        simulator.means([leg])
    assert work.spent < 0.2 * work.allowed
