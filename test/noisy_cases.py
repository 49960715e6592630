"""How well the error bars hold on a noisy backend."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix, Pauli, random_unitary

from qiskit_vonneumann import KickbackEstimator

from .systems import coefficients, rms

STRINGS = ["XX", "ZI", "YZ"]


def coverage(backend, shots, states):
    """For random states of two spins: the share within two bars, bars over errors, and the error.

    The states take turns at the linear and the default reconstruction. Each also gives one mean.
    """
    errors, stds = [], []
    for seed in range(states):
        circuit = QuantumCircuit(2)
        circuit.unitary(random_unitary(4, seed), [0, 1])
        state = DensityMatrix(circuit)
        options = {"shots": shots, "seed": seed, "reconstruction": ["linear", "physical"][seed % 2]}
        estimator = KickbackEstimator.from_backend(backend, **options)
        estimate, label = estimator.tomography(circuit), STRINGS[seed % len(STRINGS)]
        errors += [*(estimate.coefficients - coefficients([state.data])[0])[1:]]
        stds += [*estimate.stds[1:]]
        data = estimator.run([(circuit, label)]).result()[0].data
        errors.append((data.evs - state.expectation_value(Pauli(label)).real) / 2)
        stds.append(data.stds / 2)
    errors, stds = np.array(errors), np.array(stds)
    return np.mean(abs(errors) <= 2 * stds), rms(stds) / rms(errors), rms(errors)
