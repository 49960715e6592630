"""``from_backend`` on the noise models of IBM's fake backends, at 100,000 shots a time."""

import time
from collections import Counter
from functools import cache
from types import SimpleNamespace

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.providers import BackendV2, Options
from qiskit.quantum_info import Pauli, SparsePauliOp, Statevector
from qiskit.synthesis import LieTrotter, SuzukiTrotter
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, coherent_unitary_error
from qiskit_aer.noise.device import basic_device_gate_errors, basic_device_readout_errors
from qiskit_ibm_runtime import EstimatorV2
from qiskit_ibm_runtime.fake_provider import FakeFez, FakeSherbrooke, FakeTorino
from scipy.linalg import expm

from qiskit_vonneumann import VonNeumannEvolution

from ..noisy_chains import chains, ising, local_strings
from ..open_systems import exact_means, lowering
from ..systems import rms

SHOTS = 100_000
# Aer is several times quicker if it first joins the noisy gates on each pair.
FUSED = {"fusion_max_qubit": 2, "fusion_threshold": 2}


@cache
def errors_of(fake):
    target = fake.target
    return basic_device_gate_errors(target=target), basic_device_readout_errors(target=target)


def noise_on(fake, places, angle=0):
    """Aer's model of some qubits, moved to these places. Two-qubit gates also turn about ZZ."""
    turn = coherent_unitary_error(expm(-0.5j * angle * Pauli("ZZ").to_matrix()))
    noise, (gates, readouts) = NoiseModel(["rz", "sx", "x", "cz", "ecr"]), errors_of(fake)
    for name, qubits, error in gates:
        if places.keys() >= set(qubits):
            whole = error.compose(turn) if angle and len(qubits) == 2 else error
            noise.add_quantum_error(whole, name, [places[qubit] for qubit in qubits])
    for (qubit,), error in readouts:
        if qubit in places:
            noise.add_readout_error(error, [places[qubit]])
    return noise


def used_qubits(circuits):
    gates = (
        (c, g) for c in circuits for n in ("cz", "ecr", "measure") for g in c.get_instructions(n)
    )
    return sorted({circuit.find_bit(q).index for circuit, gate in gates for q in gate.qubits})


def simulator(fake, angle=0):
    """Each job gets only the errors of its own qubits, since Aer takes seconds to read the rest."""

    class Simulator(AerSimulator):
        def run(self, circuits, **options):
            noise = noise_on(fake, {qubit: qubit for qubit in used_qubits(circuits)}, angle)
            return super().run(circuits, noise_model=noise, **FUSED, **options)

    return Simulator.from_backend(fake, noise_model=noise_on(fake, {0: 0}))


def exact(problem):
    return exact_means(problem, np.linspace(0, problem.time, 11))[-1]


def ours(backend, problems, seed):
    """For each problem: the errors of the raw and the mitigated means, and which are covered."""
    evolver = VonNeumannEvolution.from_backend(backend, SHOTS, seed=seed)
    for problem in problems:
        result, right = evolver.evolve(problem, [problem.time]), exact(problem)
        raw, errors = (np.ravel(means) - right for means in (result.unmitigated, result.expect))
        yield raw, errors, abs(errors) <= 2 * np.ravel(result.expect_stds) + result.estimated_error


def formula_circuit(problem, formula, steps):
    """So many steps of one of Qiskit's formulas, each with the Hamiltonian at its middle."""
    n = problem.aux_operators[0].num_qubits
    circuit, width = QuantumCircuit(n), problem.time / steps
    for spin, bit in enumerate(problem.initial_state[::-1]):
        circuit.rx(np.pi * int(bit), spin)
    for middle in (np.arange(steps) + 0.5) * width:
        parts = (h[0] * h[1](middle) if isinstance(h, tuple) else h for h in problem.hamiltonian)
        gate = PauliEvolutionGate(SparsePauliOp.sum(list(parts)).simplify(), width)
        gate.synthesis = formula
        circuit.append(gate, range(n))
    return circuit.decompose()


def formulas_for(problem):
    """The cheapest circuits whose own rms error is below 0.04, 0.02 and 0.01."""
    right, found = exact(problem), []
    for formula in (LieTrotter(), SuzukiTrotter(2), SuzukiTrotter(4)):
        for steps in (1, 2, 3, 4, 5, 6, 8, 10, 12, 16):
            state = Statevector(circuit := formula_circuit(problem, formula, steps))
            error = rms(np.real([*map(state.expectation_value, problem.aux_operators)]) - right)
            native = transpile(circuit, basis_gates=["u", "cx"], seed_transpiler=0)
            found.append((native.num_nonlocal_gates(), error, circuit))
            if error < 0.01:
                break
    picks = [
        min((f for f in found if f[1] < most), key=lambda f: f[:2]) for most in (0.04, 0.02, 0.01)
    ]
    return list({id(circuit): circuit for *_, circuit in picks}.values())


def peer(fake, problem, seed):
    """The least rms error of three formulas on IBM's estimator at resilience level 2.

    It takes its shots at each of three factors of noise, and once more for the readout.
    """
    right, circuits = exact(problem), formulas_for(problem)
    options = {"resilience_level": 2, "default_shots": SHOTS // 4}
    options["simulator"], errors = {"seed_simulator": seed}, []
    for circuit in transpile(circuits, fake, optimization_level=3, seed_transpiler=0):
        # Its local mode cannot simulate a whole device's width, so it gets only the qubits in use.
        places = {qubit: place for place, qubit in enumerate(used_qubits([circuit]))}
        narrow = QuantumCircuit(len(places))
        for gate in circuit.data:
            narrow.append(gate.operation, [places[circuit.find_bit(q).index] for q in gate.qubits])
        ends = [places[qubit] for qubit in circuit.layout.final_index_layout()]
        asked = [each.apply_layout(ends, len(places)) for each in problem.aux_operators]
        estimator = EstimatorV2(AerSimulator(noise_model=noise_on(fake, places), **FUSED), options)
        errors.append(rms(estimator.run([(narrow, asked)]).result()[0].data.evs - right))
    return min(errors)


def noisy_chains():
    """The rms error of every Z and ZZ at the end."""
    yield "Backend", "Chain", "Raw", "Mitigated", "With a ZZ error", "Covered"
    problems, rows = chains(), []
    for seed, fake in enumerate((FakeFez(), FakeTorino(), FakeSherbrooke())):
        plain, coherent = (ours(simulator(fake, a), problems.values(), seed) for a in (0, 0.05))
        for name, first, second in zip(problems, plain, coherent, strict=True):
            rows.append([*map(rms, (*first[:2], second[1])), np.mean([first[2], second[2]])])
            yield type(fake).__name__, name, *shown(rows[-1])
    yield "All", "Mean", *shown(np.mean(rows, axis=0))


def shown(row):
    return *(f"{error:.4f}" for error in row[:-1]), f"{row[-1]:.0%}"


def ibm_estimator():
    """The closed chains on FakeTorino. Qiskit has no formula for the open one."""
    yield "Chain", "from_backend", "IBM's estimator", "Ratio"
    fake, rows = FakeTorino(), []
    problems = {name: problem for name, problem in chains().items() if not problem.jump_operators}
    for name, own in zip(problems, ours(simulator(fake), problems.values(), 1), strict=True):
        rows.append([rms(own[1]), peer(fake, problems[name], 1)])
        yield name, *shown([*rows[-1], np.divide(*rows[-1])])
    means = np.mean(rows, axis=0)
    yield "Mean", *shown([*means, np.divide(*means)])


def mitigated_bars():
    """The means within two error bars plus ``estimated_error``, on FakeTorino."""
    backend, lone = simulator(FakeTorino()), []
    for span in (1, 2):
        for observable in local_strings(5):
            lone.append(ising(5, span))
            lone[-1].aux_operators = [observable]
    decay = [
        ising(3, t, [(lowering(j, 3), g) for j in range(3)]) for t in (0.5, 1) for g in (0.1, 0.4)
    ]
    yield "Case", "Means", "Raw error", "Mitigated error", "Covered"
    for name, problems in {"A lone observable": lone, "Decay, with resets": decay}.items():
        raw, errors, covered = map(np.hstack, zip(*ours(backend, problems, 1), strict=True))
        yield name, len(raw), f"{rms(raw):.4f}", f"{rms(errors):.4f}", f"{covered.mean():.0%}"


class Stopwatch(BackendV2):
    """It has a device's target, and answers with random bits. It keeps the time that this takes."""

    max_circuits = 100
    target = property(lambda self: self._target)

    def __init__(self, target):
        super().__init__(name="stopwatch")
        self._target, self.seconds, self._rng = target, 0, np.random.default_rng(1)

    @classmethod
    def _default_options(cls):
        return Options()

    def run(self, circuits, shots):
        start, counts = time.process_time(), []
        for circuit in circuits:
            is_flipped = "x" in circuit.count_ops() and "cz" not in circuit.count_ops()
            bits = (self._rng.random((shots, circuit.num_clbits)) < 0.1) ^ is_flipped
            counts.append(
                Counter(
                    f"0x{row.tobytes().hex()}" for row in np.packbits(bits, 1, "little")[:, ::-1]
                )
            )
        result = SimpleNamespace(results=counts, get_counts=counts.__getitem__)
        self.seconds += time.process_time() - start
        return SimpleNamespace(result=lambda: result, job_id=lambda: "stopwatch")


def device_overhead():
    """Our own processor seconds around the backend's, for 50 spins at ten times on FakeFez."""
    yield "Chain", "Two-qubit gates", "Seconds"
    dephasing = [(z, 0.05) for z in local_strings(50)[:50]]
    for name, jumps in {"Ising": [], "Dephased Ising": dephasing}.items():
        backend, start = Stopwatch(FakeFez().target), time.process_time()
        evolver = VonNeumannEvolution.from_backend(backend, SHOTS, seed=1)
        result = evolver.evolve(ising(50, 1, jumps), np.linspace(0.1, 1, 10))
        seconds = time.process_time() - start - backend.seconds
        yield name, result.circuits[-1].count_ops()["cz"], f"{seconds:.0f}"
