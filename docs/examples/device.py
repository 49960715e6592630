"""A quench of an Ising chain on a noisy device, before and after mitigation."""

import numpy as np
from qiskit.quantum_info import SparsePauliOp
from qiskit_algorithms import TimeEvolutionProblem
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_vonneumann import VonNeumannEvolution, plot_observables

n = 4
bonds = [("ZZ", [j, j + 1], 1) for j in range(n - 1)]
hamiltonian = SparsePauliOp.from_sparse_list(bonds + [("X", [j], 1) for j in range(n)], n)
problem = TimeEvolutionProblem(hamiltonian, 2, "0" * n, {"ZZ": "IZZI"})

backend = FakeManilaV2()
evolver = VonNeumannEvolution.from_backend(backend, seed=7)
result = evolver.evolve(problem, np.linspace(0.25, 2, 8))

# Compare with a simulation that has no noise.
truth = VonNeumannEvolution(tolerance=1e-3, tolerance_on="observables")
ax = plot_observables(result, truth.evolve(problem, np.linspace(0, 2, 41)))
ax.plot(result.times, result.unmitigated["ZZ"], "x", label="before mitigation")
ax.legend()
ax.figure.savefig("device.png", dpi=110)

errors = result.expect["ZZ"] - truth.evolve(problem, result.times).expect["ZZ"]
print(f"signal at the end: {result.signal[-1]:.2f}")
print(f"largest error: {abs(errors).max():.1e}")
