"""An Ising quench on every working qubit of a fake device. It needs ``qiskit-ibm-runtime``."""

import numpy as np
from matplotlib import pyplot
from qiskit.quantum_info import SparsePauliOp
from qiskit_algorithms import TimeEvolutionProblem
from qiskit_ibm_runtime.fake_provider import FakeFez
from reference import save
from rustworkx.visualization import mpl_draw

from qiskit_vonneumann import VonNeumannEvolution, working_graph

backend = FakeFez()
graph = working_graph(backend)
n = len(graph)
terms = [("ZZ", edge, 1) for edge in graph.edge_list()] + [("X", [j], 1) for j in range(n)]
spins = [SparsePauliOp.from_sparse_list([("Z", [j], 1)], n) for j in range(n)]
problem = TimeEvolutionProblem(SparsePauliOp.from_sparse_list(terms, n), 1, "0" * n, spins)

evolver = VonNeumannEvolution(tolerance=1e-2, tolerance_on="observables", target=backend)
result = evolver.evolve(problem)
means = np.array(result.expect)[:, -1]

print(f"error of the means: {result.estimated_error:.1e}, measured: {result.error_is_measured}")
print(n, "qubits and", result.circuits[-1].count_ops()["cz"], "cz")
rows, columns = np.transpose(backend.configuration().coords)[::-1]
places = {node: (columns[graph[node]], -rows[graph[node]]) for node in graph.node_indices()}
figure, ax = pyplot.subplots(figsize=(6, 5), layout="constrained")
mpl_draw(graph, places, ax, node_color=list(means), node_size=110)
figure.colorbar(ax.collections[0], label="⟨Z⟩ at t = 1", shrink=0.7)
save(figure, "whole_device.png")
