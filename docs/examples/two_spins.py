"""The paper's second example: two driven spins with an exchange coupling."""

import numpy as np
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_algorithms import TimeEvolutionProblem
from reference import report

from qiskit_vonneumann import KickbackEstimator, VonNeumannEvolution

hamiltonian = [
    SparsePauliOp(["IZ", "ZI", "XX", "YY", "ZZ"], [-0.5, -0.5, 0.75, 0.75, 0.75]),
    (11 * SparsePauliOp(["IX", "XI"]), lambda t: np.cos(0.9 * t)),
    (11 * SparsePauliOp(["IY", "YI"]), lambda t: np.sin(0.9 * t)),
]
problem = TimeEvolutionProblem(hamiltonian, 2 * np.pi / 22, Statevector.from_label("10"))
evolver = VonNeumannEvolution(estimator=KickbackEstimator(seed=7), num_timesteps=50)

if __name__ == "__main__":
    report(problem, evolver.evolve(problem), "two_spins.png")
