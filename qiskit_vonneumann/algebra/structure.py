"""The paper's expansion of a structure matrix into commuting Pauli strings."""

from __future__ import annotations

from .. import limits
from .pauli import PauliString

# Left multiplication by a letter, on the two qubits of a spin in the Pauli basis, is S + A: a
# symmetric part from the anticommutator and an antisymmetric one from the commutator. Each part
# is half the signed sum of two strings, written (sign, letters on the low and the high qubit).
_SYMMETRIC = {
    "X": [(1, "XI"), (1, "XZ")],
    "Y": [(1, "IX"), (1, "ZX")],
    "Z": [(1, "XX"), (-1, "YY")],
}
_ANTISYMMETRIC = {
    "X": [(1, "YI"), (-1, "YZ")],
    "Y": [(-1, "IY"), (1, "ZY")],
    "Z": [(1, "XY"), (-1, "YX")],
}


def commuting_expansion(pauli: PauliString) -> dict[PauliString, float]:
    """The matrix of ρ → [P, ρ] as a sum of 4^w/2 commuting strings on the register.

    This is the recursion of the paper's appendix, one spin at a time: the commutator collects the
    products with an odd number of antisymmetric parts, and the anticommutator the rest.
    """
    limits.require(
        len(pauli.qubits),
        limits.COMMUTING_WEIGHT,
        "The commuting expansion takes 4^w/2 rotations; this string has weight {}",
        "Use the 'frame' or the 'default' method.",
    )
    even: dict[PauliString, float] = {PauliString(0, 0): 2.0}
    odd: dict[PauliString, float] = {}
    for letter, spin in zip(pauli.letters, pauli.qubits, strict=True):
        symmetric, antisymmetric = _SYMMETRIC[letter], _ANTISYMMETRIC[letter]
        even, odd = (
            _extended(even, symmetric, spin) | _extended(odd, antisymmetric, spin),
            _extended(odd, symmetric, spin) | _extended(even, antisymmetric, spin),
        )
    return odd


def _extended(
    terms: dict[PauliString, float], part: list[tuple[int, str]], spin: int
) -> dict[PauliString, float]:
    return {
        string.times(PauliString.on(letters, (2 * spin, 2 * spin + 1)))[1]: weight * sign / 2
        for string, weight in terms.items()
        for sign, letters in part
    }
