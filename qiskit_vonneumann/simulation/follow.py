"""Following a state to each output time."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import TypeVar

from ..schedule.legs import Leg, stages_in
from ..schedule.stages import Stage
from .dense import Dense
from .network import Network

Held = TypeVar("Held", Dense, Network)


def after(state: Held, stages: Iterable[Stage]) -> Held:
    """The state after some stages."""
    return state.after(state.compiler.compiled(stages, state.work))


def follow(start: Held, legs: Sequence[Leg]) -> Iterator[Held]:
    """The state at the end of each leg."""
    gates, trunk = start.compiler.compiled(stages_in(legs), start.work), start
    for leg in legs:
        trunk = (start if leg.restarts else trunk).after(islice(gates, len(leg.trunk)))
        yield trunk.after(islice(gates, len(leg.branch)))
