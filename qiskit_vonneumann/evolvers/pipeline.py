"""The one way from checked problems to results: choose and build, measure together, report."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress

from qiskit.synthesis import ProductFormula

from .. import limits, progress
from ..planning.steps.formulas import is_sweeping
from .base_readout import Built, Measurements
from .choice import attempts_for, first_that_fits, measures_nothing, readouts_for
from .request import Request
from .result import VonNeumannResult


def solved(requests: Sequence[Request]) -> list[VonNeumannResult]:
    """A result for each request. Nothing is submitted until all have been planned and built."""
    families = prepared(requests)
    results = [VonNeumannResult(*pair) for pair in zip(requests, families, strict=True)]
    for result, measurements in zip(results, measured(families), strict=True):
        result._record(measurements)  # noqa: SLF001
    return results


def prepared(requests: Sequence[Request]) -> list[Built]:
    """Choose a readout for each request, plan and build. An executor plans several at once."""
    for request in requests:
        require_time(request, sampled=not measures_nothing(request))
    lists = [attempts_for(request, readouts_for(request)) for request in requests]
    try:
        if len(requests) > 1 and (executor := requests[0].setup.options.executor) is not None:
            for first, *_ in lists:
                with suppress(limits.LimitError):  # It comes again at this attempt's turn.
                    first.begin(executor)
        return [first_that_fits(attempts) for attempts in lists]
    finally:
        for first, *_ in lists:
            if first.planning is not None:
                first.planning[1].cancel()


def measured(families: Sequence[Built]) -> list[Measurements]:
    """Run families of circuits that share a setup. All of one readout are submitted together."""
    progress.begin("Running circuits")
    groups = defaultdict(list)
    for index, family in enumerate(families):
        groups[type(family.readout)].append(index)
    found: dict[int, Measurements] = {}
    for kind, group in groups.items():
        found.update(zip(group, kind.measure([families[k] for k in group]), strict=True))
    return [found[index] for index in range(len(families))]


def require_time(request: Request, sampled: bool) -> None:
    """Refuse an unbound time, unless every angle is simply proportional to it."""
    problem, formula = request.problem, request.settings.formula
    sweeps = isinstance(formula, ProductFormula) and is_sweeping(formula)
    constant = len(problem.hamiltonian.drive.envelopes) == 1
    if problem.clock is not None and (sampled or not sweeps or not constant):
        raise ValueError(
            f"The problem's time is the unbound {problem.clock}. That takes a constant "
            "Hamiltonian, LieTrotter or SuzukiTrotter, a circuit as the state, and nothing to "
            "measure. Otherwise give its value in param_value_map."
        )
