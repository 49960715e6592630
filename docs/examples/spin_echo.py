"""A spin echo from the building blocks: prepare, evolve, pulse, evolve again, read out."""

import numpy as np
from matplotlib import pyplot
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import DensityMatrix, SparsePauliOp
from qiskit_aer.primitives import SamplerV2
from qiskit_algorithms import TimeEvolutionProblem
from reference import save

from qiskit_vonneumann import (
    VonNeumannEvolution,
    decode_kickback,
    kickback_circuit,
    lift_circuit,
    state_circuit,
)

# Spin 1 is unpolarised, so spin 0 precesses at two frequencies at once, and dephases.
hamiltonian = SparsePauliOp(["IZ", "ZZ"], [2, 0.4])
state = DensityMatrix(np.eye(2) / 2).tensor(DensityMatrix.from_label("+"))
pulse = QuantumCircuit(2)
pulse.x(0)
delay, times = 2, np.linspace(0, 5, 51)


def wait(time):
    return VonNeumannEvolution().evolution_circuit(TimeEvolutionProblem(hamiltonian, time))


def sequence(time):
    circuit = state_circuit(state).compose(wait(min(time, delay)))
    if time > delay:
        circuit = circuit.compose(lift_circuit(pulse)).compose(wait(time - delay))
    return kickback_circuit(circuit)


circuits = transpile(list(map(sequence, times)), basis_gates=["cx", "u"], init_method="vonneumann")
results = SamplerV2(seed=7).run(circuits, shots=8192).result()
estimates = [decode_kickback(result.data.meas, state.purity()) for result in results]
means, stds = np.transpose([estimate.expectation_value("IX") for estimate in estimates])


def exact(time):
    net = np.minimum(time, 2 * delay - time)
    return np.cos(4 * net) * np.cos(0.8 * net)


print(f"rms error of the signal: {np.sqrt(np.mean((means - exact(times)) ** 2)):.1e}")
print(f"echo at t = {times[40]:g}: {means[40]:.3f}")
figure, ax = pyplot.subplots(figsize=(8, 4), layout="constrained")
ax.errorbar(times, means, stds, fmt=".", label="sampled")
ax.plot(fine := np.linspace(0, 5, 400), exact(fine), label="exact")
ax.axvline(delay, color="grey", linestyle=":", label="π pulse")
ax.set(xlabel="time", ylabel="⟨X⟩ of spin 0")
ax.legend()
save(figure, "spin_echo.png")
