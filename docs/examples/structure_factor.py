"""S(q, ω) of a transverse-field Ising chain of 50 spins, from its ground state."""

import numpy as np
from matplotlib import pyplot
from qiskit.quantum_info import SparsePauliOp
from qiskit_algorithms import TimeEvolutionProblem
from reference import save

from qiskit_vonneumann import VonNeumannEvolution, ground_state

n, t = 50, np.linspace(0, 5, 26)
z = [SparsePauliOp.from_sparse_list([("Z", [j], 1)], n) for j in range(n)]
x = SparsePauliOp.from_sparse_list([("X", [j], 1) for j in range(n)], n)
h = sum(z[j] @ z[j + 1] for j in range(n - 1)) + 1.5 * x
evolver = VonNeumannEvolution(tolerance=1e-2, tolerance_on="observables")
series = evolver.correlation(TimeEvolutionProblem(h, 0, ground_state(h)), z, z[n // 2], t)

q, omega = np.linspace(0, np.pi, 51), np.linspace(0, 6, 121)
in_space = np.exp(-1j * np.outer(q, np.arange(n) - n // 2)) @ [each.values for each in series]
faded = in_space * np.cos(np.pi * t / (2 * t[-1])) ** 2
s = 2 * np.trapezoid(np.exp(1j * np.outer(omega, t)) * faded[:, None], t).real

dispersion = 2 * np.sqrt(1 + 1.5**2 + 3 * np.cos(q))
print(f"largest distance of a peak: {abs(omega[s.argmax(axis=1)] - dispersion).max():.1e}")
print("measured:", series[0].error_is_measured)
figure, ax = pyplot.subplots(figsize=(6, 3.5), layout="constrained")
figure.colorbar(ax.pcolormesh(q, omega, s.T), label="S(q, ω)")
ax.plot(q, dispersion, "w--", label="one free fermion")
ax.set(xlabel="q", ylabel="ω")
ax.legend(facecolor="grey")
save(figure, "structure_factor.png")
