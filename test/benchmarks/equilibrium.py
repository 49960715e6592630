"""Studies that start from equilibrium, against free fermions and TeNPy's DMRG."""

import contextlib
import io
import os
import runpy
import sys
import tempfile
from pathlib import Path

import numpy as np
from qiskit import transpile
from qiskit.quantum_info import Pauli, SparseObservable, entropy
from qiskit_algorithms import TimeEvolutionProblem

from qiskit_vonneumann import VonNeumannEvolution, ground_state, thermal_state

from ..equilibria import covariance, ising, quenched, x_and_zz
from ..systems import bonds
from .meters import alone, timed

EVOLVER = VonNeumannEvolution(tolerance=1e-2, tolerance_on="observables")
EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"


def said(result):
    return "measured" if result.error_is_measured else "not measured"


def thermal_quench(n=100):
    def study():
        problem = TimeEvolutionProblem(
            ising(n, 1.5), 1, thermal_state(ising(n, 0.7), 1), x_and_zz(n)
        )
        return problem, EVOLVER.evolve(problem)

    (problem, result), seconds = timed(study)
    error = abs(
        np.array(result.expect)[:, -1] - quenched(covariance(n, 0.7, 1), 1.5, 1).diagonal(1)
    )
    (start,) = EVOLVER.plan(problem, [0]).circuits
    gates = transpile(start, basis_gates=["cx", "u", "reset"], optimization_level=1).count_ops()[
        "cx"
    ]
    note = f"{said(result)}; {gates / n:.1f} CX a spin in the start, on {start.num_qubits} qubits"
    return "Thermal quench of 100", error.max(), seconds, note


def heisenberg_chain(n=50):
    from qiskit_aer import AerSimulator
    from tenpy.algorithms.dmrg import TwoSiteDMRGEngine
    from tenpy.models.xxz_chain import XXZChain
    from tenpy.networks.mps import MPS

    model = XXZChain({"L": n, "Jxx": 4, "Jz": 4, "hz": 0, "bc_MPS": "finite"})
    sites = model.lat.mps_sites()
    state = MPS.from_product_state(sites, ["up", "down"] * (n // 2), unit_cell_width=n)
    _, theirs = timed(TwoSiteDMRGEngine(state, model, {"trunc_params": {"chi_max": 64}}).run)
    circuit, seconds = timed(ground_state, bonds("XYZ", n))
    measured = circuit.copy()
    for spin in range(n - 1):
        measured.save_expectation_value(Pauli("ZZ"), [spin, spin + 1], str(spin))
    data = AerSimulator(method="matrix_product_state").run(measured, shots=1).result().data()
    right = [4 * state.expectation_value_term([("Sz", j), ("Sz", j + 1)]) for j in range(n - 1)]
    error = abs(np.subtract([data[str(spin)] for spin in range(n - 1)], right)).max()
    return "Heisenberg ground state of 50", error, seconds, f"TeNPy takes {theirs:.1f} s at bond 64"


def structure_factor():
    sys.path.append(str(EXAMPLES))
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        os.chdir(folder)
        found, seconds = timed(runpy.run_path, str(EXAMPLES / "structure_factor.py"))
        os.chdir(EXAMPLES)
    error = abs(found["omega"][found["s"].argmax(axis=1)] - found["dispersion"]).max()
    note = f"{said(found['series'][0])}; the error is that of the peaks, on a grid of 0.05"
    return "S(q, ω) of 50", error, seconds, note


def from_plus(n):
    """The covariance of all spins along +X, and that after a time of 1 under the field 1.5."""
    start = np.diag(np.arange(2 * n - 1) % 2 == 0, 1) * 1.0
    return start - start.T, quenched(start - start.T, 1.5, 1)


def entropy_of_three(n=50):
    problem = TimeEvolutionProblem(ising(n, 1.5), 1, "+" * n)
    result, seconds = timed(lambda: EVOLVER.evolve(problem, subsystem=[24, 25, 26]))
    chances = (1 + np.linalg.eigvalsh(1j * from_plus(n)[1][48:54, 48:54])) / 2
    error = abs(entropy(result.states[-1]) + chances @ np.log2(chances))
    return "Entropy of 3 spins in 50", error, seconds, f"{said(result)}; in bits"


def loschmidt_echo(n=50):
    times, (start, _) = np.linspace(0, 0.3, 7), from_plus(n)
    problem = TimeEvolutionProblem(ising(n, 1.5), 0.3, "+" * n, [SparseObservable("+" * n)])
    result, seconds = timed(EVOLVER.evolve, problem, times)
    right = [np.linalg.det((start + quenched(start, 1.5, t)) / 2) ** 0.5 for t in times]
    return "Loschmidt echo of 50", abs(result.expect[0] - right).max(), seconds, said(result)


def equilibria():
    yield "Study", "Largest error", "Seconds", "Note"
    for study in (
        thermal_quench,
        heisenberg_chain,
        structure_factor,
        entropy_of_three,
        loschmidt_echo,
    ):
        name, error, seconds, note = alone(study)[0]
        yield name, f"{error:.1e}", f"{seconds:.0f}", note
