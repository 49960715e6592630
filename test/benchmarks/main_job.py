"""The three examples, from problem to coefficients."""

import numpy as np
import qutip
from qiskit import transpile
from qiskit.quantum_info import SparsePauliOp, pauli_basis
from qiskit_aer.primitives import SamplerV2
from qiskit_algorithms import TimeEvolutionProblem

from qiskit_vonneumann import KickbackEstimator, VonNeumannEvolution

from .. import systems
from ..open_systems import mesolve, open_example
from .meters import alone, fastest


def evolve(problem, steps=50, seed=7, **options):
    estimator = KickbackEstimator(seed=seed, **options)
    return VonNeumannEvolution(estimator=estimator, num_timesteps=steps).evolve(problem)


def examples():
    yield "Example", "CX", "Error, physical", "Likelihood", "Linear", "With shots=None"
    for number in (1, 2, 3, "2, open"):
        problem = open_example() if number == "2, open" else systems.example_problem(number)
        results = [evolve(problem, reconstruction=m) for m in ("physical", "likelihood", "linear")]
        results.append(evolve(problem, shots=None))
        times = results[0].times
        exact = (
            systems.coefficients(mesolve(problem, times))
            if number == "2, open"
            else systems.example_coefficients(number, times)
        )
        errors = (f"{systems.rms(result.coefficients - exact):.1e}" for result in results)
        yield number, systems.cx_count(results[0].circuits[-1]), *errors


def overhead():
    problem, damped = systems.example_problem(2), open_example()
    result = evolve(problem)
    terms = [[qutip.Qobj(matrix), f] for matrix, f in systems.matrix_terms(problem.hamiltonian)]
    merged = transpile(result.circuits, basis_gates=["cx", "u"], optimization_level=2)
    bare, ours, million, opened, theirs = fastest(
        lambda: SamplerV2(seed=7).run(merged, shots=32768).result(),
        lambda: evolve(problem).states,
        lambda: evolve(problem, shots=10**6).states,
        lambda: evolve(damped).states,
        lambda: qutip.mesolve(terms, qutip.fock_dm(4, 2), result.times),
    )
    yield "Example 2", "Seconds", "Ratio to the sampler"
    for name, seconds in {
        "Aer's sampler alone": bare,
        "evolve": ours,
        "evolve, a million shots": million,
        "evolve, open": opened,
        "QuTiP's mesolve": theirs,
    }.items():
        yield name, f"{seconds:.3g}", f"{seconds / bare:.3g}"


def scaled(steps=50, shots=32768, copies=1):
    problem = systems.example_problem(2)
    if copies > 1:
        strings = pauli_basis(2)[1:]
        extra = [
            (SparsePauliOp(strings[k % 15], 0.3), lambda t, k=k: np.cos(k * t))
            for k in range(9 * copies - 9)
        ]
        problem = TimeEvolutionProblem(
            problem.hamiltonian + extra, problem.time, problem.initial_state
        )
    evolve(problem, steps, shots=shots)


def growth():
    yield "Example 2 with", "Seconds", "Ratio", "MB"
    usual = None
    for name, arguments in {
        "50 steps, 9 terms, 32,768 shots": (),
        "ten times the steps": (500,),
        "ten times the terms, each with its own drive": (50, 32768, 10),
        "ten times the shots": (50, 327680),
    }.items():
        _, seconds, megabytes = alone(scaled, *arguments)
        usual = usual or seconds
        yield name, f"{seconds:.1f}", f"{seconds / usual:.1f}", megabytes
