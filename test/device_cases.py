"""Hamiltonians for gate counts on devices. Those in ``held_out`` played no part in any tuning."""

from itertools import combinations

import numpy as np
import rustworkx as rx

from .systems import bonds, field, site, terms


def coupled(words, pairs, n, strength=lambda *sites: 1):
    """Each of the words, such as ``"XX YY"``, on each tuple of sites."""
    return terms([(word, pair, strength(*pair)) for pair in pairs for word in words.split()], n)


def lattice(rows, columns):
    return list(rx.generators.grid_graph(rows, columns).edge_list())


def apart(distance, n):
    return [(j, j + distance) for j in range(n - distance)]


def hopping(pairs, n, strength=lambda i, j: 1):
    """Fermions' hopping under Jordan and Wigner's mapping."""
    return terms(
        [
            (c + "Z" * (j - i - 1) + c, range(i, j + 1), strength(i, j) / 2)
            for i, j in pairs
            for c in "XY"
        ],
        n,
    )


def repulsion(pairs, n, strength=lambda i, j: 1):
    """The products of the occupations of two sites."""
    words = [("ZZ", (0, 1), 1), ("Z", (0,), -1), ("Z", (1,), -1)]
    found = [(w, [p[k] for k in on], s * strength(*p) / 4) for p in pairs for w, on, s in words]
    return terms(found, n).simplify()


def schwinger(n):
    found = 0.5 * bonds("XY", n) + field("Z", n, lambda j: 0.25 * (-1) ** j)
    for k in range(1, n):
        flux = terms([t for j in range(k) for t in [("Z", [j], 0.5), ("", [], (-1) ** j / 2)]], n)
        found += flux @ flux
    return found.simplify()


HEISENBERG = "XX YY ZZ"
# Each runs to time 1, with the propagator within 1e-2.
TUNED = {
    "Ising, 3 × 3": coupled("ZZ", lattice(3, 3), 9) + field("X", 9),
    "Heisenberg ring of 8": coupled(HEISENBERG, [*apart(1, 8), (0, 7)], 8),
    "J₁–J₂ chain of 8": bonds("XYZ", 8) + 0.5 * coupled(HEISENBERG, apart(2, 8), 8),
    "Long-range Ising, 8": field("X", 8)
    + coupled("ZZ", combinations(range(8), 2), 8, lambda i, j: (j - i) ** -1.5),
    "Central spin and 6": site("Z", 0, 7)
    + coupled(HEISENBERG, [(0, j) for j in range(1, 7)], 7, lambda _, j: 1 - 0.1 * j),
    "Schwinger, 8": schwinger(8),
    "Hubbard 1×4, U = 6": 6 * repulsion(apart(4, 8), 8)
    - hopping([pair for pair in apart(1, 8) if pair != (3, 4)], 8),
}


def held_out():
    """Eighteen models of six to eight spins, each for time 1 and a propagator within 1e-2."""
    rng, hexagon = np.random.default_rng(1), [*apart(1, 6), (0, 5)]
    wheel = [*hexagon, *((j, 6) for j in range(6))]
    diamonds = [(hub + a, hub + b) for hub in (0, 3) for a, b in [(0, 1), (0, 2), (1, 3), (2, 3)]]
    stars = [(0, 1, 4, 6), (0, 1, 5, 7), (2, 3, 4, 6), (2, 3, 5, 7)]
    faces = [(0, 2, 4, 5), (1, 3, 4, 5), (0, 2, 6, 7), (1, 3, 6, 7)]

    def runs(length, n):
        return [tuple(range(j, j + length)) for j in range(n - length + 1)]

    def normal(*_):
        return rng.normal()

    def on_a_ring(i, j):
        return (2 * np.sin(np.pi * (j - i) / 6)) ** -3

    return {
        "XXZ triangular patch": 0.5 * coupled("XX YY", wheel, 7) + 0.3 * coupled("ZZ", wheel, 7),
        "Quantum East model": 0.5 * (coupled("ZX", apart(1, 7), 7) - coupled("IX", apart(1, 7), 7))
        + 0.6 * field("Z", 7),
        "Dipolar protons of benzene": coupled("ZZ", combinations(range(6), 2), 6, on_a_ring)
        - 0.5 * coupled("XX YY", combinations(range(6), 2), 6, on_a_ring),
        "Toric code in a field": coupled("XXXX", stars, 8) / 2
        + coupled("ZZZZ", faces, 8) / 2
        + 0.3 * (field("X", 8) + field("Z", 8)),
        "Heisenberg diamond chain": 0.5 * coupled(HEISENBERG, diamonds, 7)
        + 0.7 * coupled(HEISENBERG, [(1, 2), (4, 5)], 7),
        "Chiral spin chain": 0.5 * bonds("XYZ", 6)
        + 0.25 * (coupled("XYZ YZX ZXY", runs(3, 6), 6) - coupled("XZY YXZ ZYX", runs(3, 6), 6)),
        "Ashkin–Teller chain": coupled("ZZ", apart(2, 6), 6)
        + field("X", 6)
        + 0.5 * (coupled("ZZZZ", runs(4, 6)[::2], 6) + coupled("XX", apart(1, 6)[::2], 6)),
        "Hubbard triangle, U = 4": 4 * repulsion(apart(3, 6), 6)
        - hopping([(s + i, s + j) for s in (0, 3) for i, j in combinations(range(3), 2)], 6),
        "Kitaev–Γ chain": coupled("YZ ZY", apart(1, 7)[::2], 7) / 2
        + coupled("XZ ZX", apart(1, 7)[1::2], 7) / 2
        - coupled("XX", apart(1, 7)[::2], 7)
        - coupled("YY", apart(1, 7)[1::2], 7),
        "Interacting Rice–Mele ring": 1.5 * repulsion(hexagon, 6)
        - hopping(hexagon, 6, lambda i, j: 1.4 if i % 2 == 0 and j == i + 1 else 0.6)
        + field("Z", 6, lambda j: 0.3 * (-1) ** j),
        "Xu–Moore plaquettes": coupled("ZZZZ", [(0, 1, 3, 4), (1, 2, 4, 5)], 6) + field("X", 6),
        "O'Brien–Fendley chain": 0.43 * coupled("XZZ ZZX", runs(3, 7), 7)
        - bonds("Z", 7)
        - field("X", 7),
        "Collective neutrinos": sum(
            rng.uniform(0, 0.4) * coupled(HEISENBERG, [pair], 6)
            for pair in combinations(range(6), 2)
        )
        + field("X", 6, lambda j: 0.1 * (j + 1))
        - field("Z", 6, lambda j: 0.2 * (j + 1)),
        "Fredkin chain": 0.5 * bonds("XYZ", 6)
        + 0.25 * (coupled("ZXX ZYY ZZZ", runs(3, 6), 6) - coupled("XXZ YYZ ZZZ", runs(3, 6), 6)),
        "U(1) quantum link chain": (
            coupled("XXX XYY YYX", runs(3, 7)[::2], 7) - coupled("YXY", runs(3, 7)[::2], 7)
        )
        / 4
        + field("Z", 7, lambda j: [0.4, 0.1, -0.4, 0.1][j % 4]),
        "Quantum sun": 0.4 * coupled("XX XY ZX YZ", combinations(range(3), 2), 7, normal)
        + coupled("XX", [(j % 3, j) for j in range(3, 7)], 7, lambda _, j: 0.75 ** (j - 3))
        + field("Z", 7, lambda _: rng.uniform(0.5, 1.5)),
        "Interacting Creutz ladder": hopping([(0, 3), (1, 2), (2, 5), (3, 4)], 6) / 2
        + hopping(apart(2, 6), 6, lambda i, _: (-1) ** i / 2)
        + 2 * repulsion(apart(1, 6)[::2], 6),
        "Ising model in a tilted field, on a prism": 0.7
        * coupled("ZZ", [*apart(3, 6), (0, 1), (1, 2), (0, 2), (3, 4), (4, 5), (3, 5)], 6)
        + 0.9 * field("X", 6)
        + 0.4 * field("Z", 6),
    }
