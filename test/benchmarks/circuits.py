"""Gate counts, and the cost of building and transpiling circuits."""

import subprocess
import sys
from functools import partial

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import Pauli, SparsePauliOp
from qiskit.synthesis import SuzukiTrotter
from qiskit.transpiler import PassManager, generate_preset_pass_manager
from qiskit.transpiler.passes import HLSConfig
from qiskit_algorithms import TimeEvolutionProblem, TrotterQRTE

from qiskit_vonneumann import (
    KickbackEstimator,
    MergeStructureGates,
    PauliStructureGate,
    RemoveKickbackControls,
    ShareFrames,
    VonNeumannEvolution,
)

from .. import systems
from ..systems import cx_count, distance, propagator_result
from .meters import alone, timed

BASIS = ["cx", "u"]


def driven_chain():
    hamiltonian, t = systems.driven_chain(6), Parameter("t")
    (exact,) = systems.propagators(hamiltonian, [2])
    yield "Evolver", "Steps", "CX", "Error", "Seconds"
    for name, settings in [
        ("by default", ()),
        ("with SuzukiTrotter", (SuzukiTrotter(preserve_order=False), None, 100)),
    ]:
        result, seconds = timed(
            partial(propagator_result, tolerance=1e-3), hamiltonian, 2, *settings
        )
        count, error = cx_count(result.evolved_state), distance(result.evolved_state, exact)
        yield f"Ours, {name}", result.num_steps, f"{count:,}", f"{error:.1e}", f"{seconds:.1f}"
    # Its cheapest order: even bonds, fields, odd bonds.
    terms = (hamiltonian[0] + hamiltonian[1][0] * (2 * t).cos()).to_sparse_list()
    terms.sort(key=lambda term: 0.5 if len(term[1]) == 1 else term[1][0] % 2)
    driven = SparsePauliOp.from_sparse_list(terms, 6, dtype=object)
    problem = TimeEvolutionProblem(driven, 2, QuantumCircuit(6), t_param=t)
    for steps in (50, 500):
        result, seconds = timed(TrotterQRTE(SuzukiTrotter(), num_timesteps=steps).evolve, problem)
        circuit = transpile(result.evolved_state, basis_gates=BASIS, optimization_level=3)
        count, error = circuit.count_ops()["cx"], distance(circuit, exact)
        yield "TrotterQRTE", steps, f"{count:,}", f"{error:.1e}", f"{seconds:.1f}"
    yield (
        "TrotterQRTE, extrapolated",
        *(f"{round(n * error / 1e-3, -2):,.0f}" for n in (steps, count)),
        "1.0e-03",
        "",
    )


def build(model, n, time, steps):
    formula = [SuzukiTrotter(4), None, steps] if steps else []
    result = propagator_result(getattr(systems, model)(n), time, *formula, tolerance=1e-3)
    counts = result.evolved_state.count_ops()
    return result.method, counts.get("cx", 0) + 2 * sum(
        counts.get(g, 0) for g in ("rxx", "ryy", "rzz")
    )


def long_chains():
    yield "Chain", "Spins", "Time", "Method", "CX", "Seconds", "MB"
    for model, n, time, steps in [
        ("driven_chain", 100, 2, None),
        ("driven_chain", 100, 2, 10),
        ("driven_chain", 1000, 2, 10),
        ("driven_chain", 100, 2, 100),
        ("driven_ising", 40, 50, None),
    ]:
        (method, count), seconds, megabytes = alone(build, model, n, time, steps)
        method = f"{steps} steps of {method}" if steps else method
        yield (
            "Ising" if "ising" in model else "Heisenberg",
            n,
            time,
            method,
            f"{count:,}",
            f"{seconds:.1f}",
            megabytes,
        )


def random_chain(n, gates):
    rng, register, plain = np.random.default_rng(0), QuantumCircuit(2 * n), QuantumCircuit(n)
    for site, word, angle in zip(
        rng.integers(n - 1, size=gates).tolist(),
        rng.choice(["XX", "YY", "ZZ", "IX", "IZ"], gates).tolist(),
        rng.normal(size=gates),
        strict=True,
    ):
        register.append(PauliStructureGate(word, angle), range(2 * site, 2 * site + 4))
        plain.append(PauliEvolutionGate(Pauli(word), angle), [site, site + 1])
    return register, plain


def passes():
    register, plain = random_chain(8, 200)
    yield "Circuit and pipeline", "CX", "Seconds"
    for name, circuit, options in [
        ("200 rotations of 8 qubits, stock", plain, {}),
        ("as structure gates, our stage", register, {"init_method": "vonneumann"}),
        ("as structure gates, stock", register, {}),
        (
            "as structure gates, the paper's expansion",
            register,
            {"hls_config": HLSConfig(pauli_structure=["commuting"])},
        ),
    ]:
        after, seconds = timed(
            generate_preset_pass_manager(3, basis_gates=BASIS, **options).run, circuit
        )
        yield name, after.count_ops()["cx"], f"{seconds:.2f}"
    ours = PassManager([RemoveKickbackControls(), MergeStructureGates(), ShareFrames()])
    for gates in (10_000, 100_000):
        _, seconds = timed(ours.run, random_chain(100, gates)[0])
        yield f"{gates:,} structure gates on 100 spins, our three passes", "", f"{seconds:.2f}"
    script = (
        "import qiskit, time; start = time.perf_counter(); "
        "import qiskit_vonneumann.device.plugins; print(time.perf_counter() - start)"
    )
    seconds = min(float(subprocess.check_output([sys.executable, "-c", script])) for _ in range(3))
    yield "loading our plugins in someone else's first transpile", "", f"{seconds:.4f}"


def device():
    from qiskit_ibm_runtime.fake_provider import FakeFez  # Only this benchmark pays its memory.

    backend = FakeFez()
    yield "On FakeFez", "Ours", "Without"
    for number in (2, 3):
        circuit = systems.exact_evolver().evolve(systems.example_problem(number)).circuits[-1]
        managers = (
            generate_preset_pass_manager(3, backend, layout_method=method, seed_transpiler=0)
            for method in ("vonneumann", None)
        )
        yield (
            f"Two-qubit gates of example {number}, with and without our layout",
            *(m.run(circuit).count_ops()["cz"] for m in managers),
        )
    evolver = systems.exact_evolver(target=backend)
    planned = evolver.evolve(systems.example_problem(3)).circuits[-1].count_ops()["cz"]
    yield "The same of example 3, with target=", planned, ""
    errors = []
    for options in ({}, {"mitigation": False, "reconstruction": "linear"}):
        estimator = KickbackEstimator.from_backend(backend, seed=7, **options)
        result = VonNeumannEvolution(None, estimator, 50).evolve(systems.example_problem(2))
        exact = systems.example_coefficients(2, result.times)
        errors.append(f"{systems.rms(result.coefficients - exact):.4f}")
    yield "Error of example 2, by default and by the paper's formula alone", *errors
