"""An open system: its problem, and its jump operators as dissipators D[L] with real rates.

A jump may itself depend on time, as L(t) = Σ f_j(t)·M_j with real f_j. D is quadratic in L, so

    D[L] = Σ_j f_j²·D[M_j] + Σ_{j<k} f_j·f_k·(D[M_j + M_k] − D[M_j − M_k])/2.

Some of these rates are negative, and only their sum is a channel. They form a family, which must
always act together.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

from qiskit.circuit import Parameter
from qiskit_algorithms import TimeEvolutionProblem

from .drive import Drive
from .operators import Operand, combination, read_operand
from .signals import Parts, SignalReader
from .summands import is_matrix_literal, is_operator_function, read_summands, split_pair, weighted


class LindbladProblem(TimeEvolutionProblem):
    """The equation dρ/dt = −i[H, ρ] + Σ γ·(LρL† − ½{L†L, ρ}), from ρ(0) up to ``time``.

    Args:
        hamiltonian: Any form that :class:`VonNeumannEvolution` takes.
        time: The time to evolve for. With ``numpy.inf``, the state evolves until it is within the
            tolerance of its steady state, and ``result.times`` ends at the time that this took.
        initial_state: A circuit, a label, a state vector or a density matrix.
        jump_operators: A list of ``L`` or ``(L, rate)``. A rate is a number, a function of time,
            a pair ``(times, values)`` or an expression in ``t_param``, and is 1 if left out.
            QuTiP's ``QobjEvo``, and its list ``[L, g]`` of a ``Qobj``, keep their meaning there:
            ``g`` multiplies L.
        aux_operators: Observables, as a list or a dict.
        truncation_threshold: Means of this size or less are returned as 0.
        t_param: The parameter that stands for time.
        param_value_map: Values for the other parameters.
    """

    def __init__(
        self,
        hamiltonian: Any,
        time: float,
        initial_state: Any,
        jump_operators: Sequence[Any],
        aux_operators: Any = None,
        truncation_threshold: float = 1e-12,
        t_param: Parameter | None = None,
        param_value_map: Mapping[Parameter, complex] | None = None,
    ) -> None:
        super().__init__(
            hamiltonian, time, None, aux_operators, truncation_threshold, t_param, param_value_map
        )
        # The base class would turn a vector into a circuit, which fails for qudits.
        self.initial_state = initial_state
        self.jump_operators = jump_operators


@dataclass(frozen=True, eq=False)
class Jumps:
    """Jump operators, the drive of their rates, and the number of each one's family."""

    operators: tuple[Operand, ...]
    rates: Drive
    families: tuple[int, ...]


def read_jumps(given: object, dim: int, reader: SignalReader) -> Jumps:
    """The jumps that do something: those with a rate, and an operator that is not zero."""
    if given is None:
        given = []
    if not isinstance(given, list | tuple) or (given and is_matrix_literal(given)):
        raise TypeError(
            f"jump_operators must be a list of L or (L, rate), but it is one {type(given).__name__}"
            " operator. Put it in a list."
        )
    operators, rates, families = [], [], []
    for index, entry in enumerate(given):
        for operand, rate in _dissipators(entry, f"jump operator {index}", reader):
            operand.require_dim(dim, "the Hamiltonian")
            if operand.size and any(rate.values()):
                operators.append(operand)
                rates.append(rate)
                families.append(index)
    if operators and reader.span < 0:
        raise ValueError(
            f"An open system only evolves forwards, but the time runs from {reader.start:g} to "
            f"{reader.time_at(1):g}."
        )
    return Jumps(tuple(operators), reader.drive(rates), tuple(families))


def _is_qutip_list(entry: object) -> bool:
    """Whether this is [L, g] or [L0, [L1, g], ...] with a Qobj, in which g multiplies L."""
    if not isinstance(entry, list) or not entry:
        return False
    return hasattr(entry[0], "full") or _is_qutip_list(entry[0])


def _dissipators(entry: object, name: str, reader: SignalReader) -> list[tuple[Operand, Parts]]:
    if not (is_operator_function(entry) or _is_qutip_list(entry)):
        operator, rate = split_pair(entry, name, "rate")
        operand = read_operand(operator, name, reader.bindings)
        return [(operand, reader.read(rate, name, operand.size**2, rate=True))]
    summands = weighted(read_summands(entry, name, reader.start), reader)
    terms = [(operand, parts) for operand, parts in summands if operand.size]
    if len(terms) == 1:
        ((operand, parts),) = terms
        return [(operand, reader.product(parts, parts, name, operand.size**2))]
    operands = [operand for operand, _ in terms]
    factors = {
        j: combination(operands, [parts.get(j, 0) for _, parts in terms])
        for j in sorted({j for _, parts in terms for j in parts})
    }
    size = max((factor.size for factor in factors.values()), default=0) ** 2
    found = [(factor, reader.product({j: 1}, {j: 1}, name, size)) for j, factor in factors.items()]
    for j, k in combinations(factors, 2):
        overlap = reader.product({j: 1}, {k: 1}, name, size)
        for sign in (1, -1):
            rate = {column: sign * weight / 2 for column, weight in overlap.items()}
            found.append((combination([factors[j], factors[k]], [1, sign]), rate))
    return found
