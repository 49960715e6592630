"""What the examples share: SciPy's solution, and a report that compares a result with it."""

import numpy as np
from qiskit import transpile
from qiskit.quantum_info import DensityMatrix
from scipy.integrate import solve_ivp

from qiskit_vonneumann import plot_coefficients


def exact_states(problem, times):
    """Integrate the Lindblad equation. The Hamiltonian is [H0, (H1, f), ...]."""
    static, *driven = problem.hamiltonian
    static, driven = np.asarray(static), [(np.asarray(h), f) for h, f in driven]
    jumps = [np.sqrt(rate) * np.asarray(j) for j, rate in getattr(problem, "jump_operators", [])]
    start = DensityMatrix(problem.initial_state).data

    def slope(t, vector):
        rho, h = vector.reshape(start.shape), static + sum(f(t) * h for h, f in driven)
        half = -1j * h @ rho + sum(j @ rho @ j.conj().T - j.conj().T @ j @ rho for j in jumps) / 2
        return (half + half.conj().T).ravel()

    solution = solve_ivp(
        slope, (0, times[-1]), start.ravel(), "DOP853", times, rtol=1e-10, atol=1e-12
    )
    return solution.y.T.reshape(-1, *start.shape)


def cx_count(circuit):
    flat = transpile(circuit, basis_gates=["cx", "u"], optimization_level=3, seed_transpiler=0)
    return flat.count_ops().get("cx", 0)


def report(problem, result, path, ax=None):
    """Print the distance from the exact solution and the gate count, and save the plot."""
    error = result.coefficients - result.basis.vectorize(exact_states(problem, result.times))
    print(f"rms error of the coefficients: {np.sqrt(np.mean(error**2)):.1e}")
    print(f"CX gates in the last circuit: {cx_count(result.circuits[-1])}")
    fine = np.linspace(0, problem.time, 300)
    ax = plot_coefficients(
        result, (fine, result.basis.vectorize(exact_states(problem, fine))), ax=ax
    )
    save(ax.figure, path)


def save(figure, path):
    figure.savefig(path, dpi=110)
    print(f"plot: {path}")
