"""Problems on lattices and on whole devices, which tests and benchmarks share."""

import numpy as np
import rustworkx as rx

from qiskit_vonneumann import LindbladProblem, product_state

from .open_systems import lowering
from .systems import field, site, terms
from .wide_systems import every_z


def couplers(backend):
    return sorted({tuple(sorted(edge)) for edge in backend.coupling_map})


def grid(rows, columns):
    return list(rx.generators.grid_graph(rows, columns).edge_list())


def triangles(rows, columns):
    corners = (row * columns + k for row in range(rows - 1) for k in range(columns - 1))
    return grid(rows, columns) + [(corner, corner + columns + 1) for corner in corners]


def kagome_star():
    """A hexagon with a triangle on each side."""
    return [edge for j in range(6) for edge in ((j, (j + 1) % 6), (j, j + 6), ((j + 1) % 6, j + 6))]


def width_of(edges):
    return int(np.max(edges)) + 1


def ising_quench(edges, time=1, warm=False):
    """ΣZZ + ΣX from all 0 or, if ``warm``, from diag(0.9, 0.1) with decay."""
    n = width_of(edges)
    hamiltonian = terms([("ZZ", edge, 1) for edge in edges], n) + field("X", n)
    start = product_state([np.diag([0.9, 0.1])] * n) if warm else "0" * n
    jumps = [(lowering(j, n), 0.1) for j in range(n) if warm]
    return LindbladProblem([hamiltonian], time, start, jumps, every_z(n))


def kicks(edges, angle, count, spin):
    """Kicks of rx(angle) and then rzz(−π/2), as in Kim et al., Nature 618, 500 (2023)."""
    n = width_of(edges)
    couplings = terms([("ZZ", edge, -np.pi / 2) for edge in edges], n)
    hamiltonian = [
        (angle * field("X", n), lambda t: float(t % 1 < 0.5)),
        (couplings, lambda t: float(t % 1 >= 0.5)),
    ]
    return LindbladProblem(hamiltonian, count, "0" * n, [], [site("Z", spin, n)])
