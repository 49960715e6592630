"""Product formulas, as the shares of a step that their sweeps take.

A sweep goes once through the terms, and the next goes back. Every formula here but the first is
symmetric: its second half mirrors its first. The optimised ones have errors far below Suzuki's at
equal cost, and none of them leaves its step, so a drive is never looked at outside it.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ... import limits


class Sweeps(NamedTuple):
    """The order of a formula, and the share of each sweep."""

    order: int
    shares: tuple[float, ...]


def _symmetric(order: int, *half: float) -> Sweeps:
    """The formula with these first sweeps, and one more that brings it to the middle."""
    shares = (*half, 0.5 - sum(half))
    return Sweeps(order, shares + shares[::-1])


LIE = Sweeps(1, (1.0,))
STRANG = _symmetric(2)
# Omelyan, Mryglod and Folk, Comput. Phys. Commun. 146, 188 (2002) and 151, 272 (2003).
OMELYAN_2 = _symmetric(2, 0.1931833275037836)
OMELYAN_4 = _symmetric(4, 0.1786178958448091, 0.5337239352177963, -0.5999885178876148)
# The method of 11 layers of Barthel and Zhang, Ann. Phys. 418, 168165 (2020).
BARTHEL_ZHANG_4 = _symmetric(
    4, 0.09584850274120368, 0.330676158574672, -0.4087873174963099, 0.2883920480412127
)
# The methods S6 and S10 of Blanes and Moan, J. Comput. Appl. Math. 142, 313 (2002).
BLANES_MOAN_4 = _symmetric(
    4,
    *(0.0792036964311957, 0.1303114101821663, 0.22286149586760773),
    *(-0.36671326904742574, 0.32464818868970624),
)
BLANES_MOAN_6 = _symmetric(
    6,
    *(0.0502627644003922, 0.0985536835006498, 0.31496061692769417, -0.44734648269547816),
    *(0.49242637248987586, -0.42511876779769087, 0.23706391397812188, 0.19560248860005314),
    0.34635818985072686,
)
# The usual winners come first, since their price then cuts the other searches short.
FORMULAS = (BLANES_MOAN_4, BLANES_MOAN_6, BARTHEL_ZHANG_4, OMELYAN_4, OMELYAN_2, STRANG, LIE)
_HIGHEST_ORDER = 12


def suzuki_sweeps(order: int) -> tuple[float, ...]:
    """The shares of a step that the sweeps of Suzuki's formula take."""
    limits.require(order, _HIGHEST_ORDER, "The formula has order {}", "Use a lower order.")
    if order <= 2:
        return (1 / order,) * order
    outer = 1 / (4 - 4 ** (1 / (order - 1)))
    inner = suzuki_sweeps(order - 2)
    return tuple(a * b for a in (outer, outer, 1 - 4 * outer, outer, outer) for b in inner)


def marks_of(shares: Sequence[float] | np.ndarray) -> np.ndarray:
    """Where in the step each sweep begins, and where the last ends: with the step."""
    marks = np.append(0, np.cumsum(shares))
    marks[-1] = 1
    return marks


def sweep_columns(count: int, sweeps: int, head: int, tail: int) -> np.ndarray:
    """Three rows: the term of each rotation, and the marks at which its stretch begins and ends.

    The first ``head`` terms commute, as do the last ``tail``, so they merge where a sweep turns.
    """
    limits.require(
        count * sweeps / 2, limits.ROTATIONS, "A step takes {} rotations", "Lower the order."
    )
    terms = np.arange(count)
    first, middle, final = terms[:head], terms[head : count - tail], terms[count - tail :]
    runs = [(first, 0, 1)]
    for sweep in range(sweeps):
        inner, turn = (middle[::-1], first) if sweep % 2 else (middle, final)
        runs += [(inner, sweep, sweep + 1), (turn, sweep, min(sweep + 2, sweeps))]
    return np.hstack([np.broadcast_arrays(*run) for run in runs])
