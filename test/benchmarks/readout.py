"""Shots for a whole state, and the time that reconstruction takes."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix, partial_trace, random_statevector
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2
from qiskit_algorithms import TimeEvolutionProblem
from qiskit_experiments.library import StateTomography

from qiskit_vonneumann import KickbackEstimator, VonNeumannEvolution, decode_kickback

from .. import systems
from .meters import timed

SHOTS = 81 * 400


def pauli_settings(vector, spectrum, seed):
    """Four qubits' state by linear inversion, by the best fitter, and with its spectrum."""
    circuit = QuantumCircuit(vector.num_qubits)
    circuit.initialize(vector)
    experiment = StateTomography(circuit, measurement_indices=range(4), target=None)
    # Without backend_run, a seed would give all settings the same noise.
    data = experiment.run(
        AerSimulator(),
        backend_run=True,
        analysis=None,
        shots=SHOTS // 81,
        seed_simulator=10**6 * seed,
    ).block_for_results()
    for fitter in ("linear_inversion", "cvxpy_gaussian_lstsq"):
        experiment.analysis.set_options(
            fitter=fitter, rescale_positive=fitter != "linear_inversion"
        )
        fitted = experiment.analysis.run(data, replace_results=True).block_for_results()
        matrix = fitted.analysis_results("state", dataframe=True).iloc[0].value.data
        yield matrix
    vectors = np.linalg.eigh(matrix)[1]
    yield vectors * spectrum @ vectors.conj().T


def tomography():
    yield "State", "Linear inversion", "Best fitter", "Best fitter, given the spectrum"
    for name, width in (("Pure", 4), ("Mixed, full rank", 8)):
        ours, theirs = [], []
        for seed in range(12):
            vector = random_statevector(2**width, seed)
            state = partial_trace(vector, range(4, width)) if width > 4 else DensityMatrix(vector)
            estimates = (
                KickbackEstimator(shots=SHOTS, seed=10 * seed + k).tomography(state)
                for k in range(4)
            )
            ours += [
                np.linalg.norm(estimate.state.data - state.data) ** 2 for estimate in estimates
            ]
            fits = pauli_settings(vector, np.linalg.eigvalsh(state.data), seed)
            theirs.append([np.linalg.norm(fit - state.data) ** 2 for fit in fits])
        yield name, *(f"{ratio:.1f}" for ratio in np.mean(theirs, axis=0) / np.mean(ours))


def reconstruction():
    problem = TimeEvolutionProblem(systems.driven_ising(5), 2, systems.basis_state("10110"))
    circuits = VonNeumannEvolution(None, KickbackEstimator(shots=None), 49).evolve(problem).circuits
    results, sampling = timed(lambda: SamplerV2(seed=7).run(circuits, shots=32768).result())
    _, decoding = timed(lambda: [decode_kickback(result.data.meas, 1).state for result in results])
    yield "Sampling, seconds", "Reconstruction with error bars, seconds", "Ratio"
    yield f"{sampling:.1f}", f"{decoding:.1f}", f"{decoding / sampling:.2f}"
