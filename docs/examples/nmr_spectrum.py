"""The NMR spectrum of three coupled spins, from a thermal state polarised to 1 part in 10⁵."""

import numpy as np
from matplotlib import pyplot
from qiskit.quantum_info import DensityMatrix, SparsePauliOp
from qiskit_algorithms import TimeEvolutionProblem
from reference import save
from scipy.signal import find_peaks

from qiskit_vonneumann import KickbackEstimator, VonNeumannEvolution

shifts, couplings = [20, 80, 140], {(0, 1): 12, (1, 2): 5}  # in Hz
zeeman = [("Z", [spin], np.pi * shift) for spin, shift in enumerate(shifts)]
scalar = [(2 * axis, pair, np.pi * j / 2) for pair, j in couplings.items() for axis in "XYZ"]
hamiltonian = SparsePauliOp.from_sparse_list(zeeman + scalar, 3)
magnetisation, polarisation = SparsePauliOp(["IIX", "IXI", "XII"]), 1e-5
after_pulse = DensityMatrix((np.eye(8) + polarisation * magnetisation.to_matrix()) / 8)

times = np.arange(240) / 400
problem = TimeEvolutionProblem(hamiltonian, times[-1], after_pulse, [magnetisation])
estimator = KickbackEstimator(seed=7, reconstruction="linear")  # Unbiased, for the Fourier sum.
result = VonNeumannEvolution(estimator=estimator).evolve(problem, times)
decay = np.array([row[0][0] for row in result.observables]) / polarisation

frequencies = np.arange(0, 160, 0.05)
window = np.cos(np.pi / 2 * times / times[-1]) ** 2 * np.where(times > 0, 1, 0.5)
spectrum = np.cos(2 * np.pi * np.outer(frequencies, times)) @ (decay * window) / window.sum()
peaks = frequencies[find_peaks(spectrum, height=0.05)[0]]

# To first order, each coupling splits the lines of its two spins by J.
lines = np.array([14, 26, 71.5, 76.5, 83.5, 88.5, 137.5, 142.5])
print("peaks in Hz:", peaks.round(1))
print(f"largest distance from the first-order lines: {abs(peaks - lines).max():.1e}")
figure, ax = pyplot.subplots(figsize=(8, 4), layout="constrained")
ax.plot(frequencies, spectrum, label="sampled")
ax.vlines(lines, -0.06, -0.02, "C1", label="first-order lines")
ax.set(xlabel="frequency (Hz)", ylabel="intensity")
ax.legend()
save(figure, "nmr_spectrum.png")
