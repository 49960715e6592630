"""Getting right means from an estimator other than ours, with a class for each kind.

Each says which ancillas its circuits may use, and averages whatever is left to chance.
"""

from __future__ import annotations

import copy
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import Parameter, QuantumCircuit
from qiskit.primitives import BaseEstimatorV2, StatevectorEstimator
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.primitives import EstimatorV2 as AerEstimator

from .. import limits
from ..circuit.inspection import active_width, has_reset
from ..circuit.plain import Ancillas, PlainCircuits
from ..sampling.kinds import backend_of, is_local
from ..sampling.remote import LOG, id_of
from .aer_means import Means, averaged

# Up to this many drawn flips, every pattern is run, with its weight. Beyond, so many are drawn.
_LISTED_FLIPS = 5
_DRAWS = 256
_TRAJECTORIES = 1024
# The widest circuit that a simulator is given as a density matrix, when there is a choice.
DENSITY_QUBITS = 11
# Qiskit's own state vector is slow past the first width, and takes minutes past the second.
_QUICK_VECTOR = 12
_WIDEST_VECTOR = 20
# An estimator's precision for each draw is loosened no further than this: 16 shots.
_COARSEST = 0.25


class Estimates(NamedTuple):
    """Means and standard errors, with a row for each circuit, and each circuit's metadata."""

    values: np.ndarray
    stds: np.ndarray
    metadata: list[dict[str, Any]]
    job_ids: tuple[str, ...] = ()


class Draws(NamedTuple):
    """Values of a circuit's parameters, and each row's weight, unless they are random."""

    values: np.ndarray
    weights: np.ndarray | None


def draws_for(
    chances: Sequence[float], rng: np.random.Generator, count: int | None = None
) -> Draws:
    """Every pattern of a few flips, or random ones. A ``count`` asks for so many random ones."""
    if count is not None or len(chances) > _LISTED_FLIPS:
        return Draws(np.pi * (rng.random((count or _DRAWS, len(chances))) < chances), None)
    flips = np.arange(2 ** len(chances))[:, None] >> np.arange(len(chances)) & 1
    return Draws(np.pi * flips, np.where(flips, chances, np.subtract(1, chances)).prod(axis=1))


class Estimator:
    """An estimator that runs resets as a device does."""

    # Whether every further observable is nearly free.
    is_free = False

    def __init__(self, estimator: BaseEstimatorV2, transpiled: bool) -> None:
        self.estimator, self._transpiled = estimator, transpiled

    def ancillas(self, circuits: PlainCircuits, spins: int) -> Ancillas:
        """On a device, draws and an ancilla for each spin. On a simulator, the fewest qubits."""
        backend = backend_of(self.estimator)
        if backend is None or not backend.coupling_map:
            is_device = self._transpiled or circuits.width(Ancillas()) > DENSITY_QUBITS
            found = Ancillas(spins, draws=True) if is_device else Ancillas()
        else:
            found = Ancillas(backend.num_qubits - spins, draws=True)
        if backend is not None:
            found = replace(found, resets="reset" in backend.operation_names)
            limits.require(
                circuits.width(found),
                backend.num_qubits,
                f"With {'its' if found.resets else 'no reset, and so fresh'} ancillas, the circuit "
                "takes {} of the device's qubits",
                f"Use a larger device{'' if found.resets else ', or one that has a reset'}.",
            )
        return found

    def estimates(
        self,
        circuits: Sequence[QuantumCircuit],
        chances: Mapping[Parameter, float],
        operators: Sequence[SparsePauliOp],
        count: int | None = None,
    ) -> Estimates:
        """Run the circuits, each averaged over its draws."""
        rng, pubs, draws = np.random.default_rng(len(chances)), [], []
        for circuit in circuits:
            draws.append(draws_for([chances.get(p, 0.0) for p in circuit.parameters], rng, count))
            values = draws[-1].values[:, None] if circuit.parameters else None
            # Without a layout, the ancillas simply follow the spins.
            placed = [
                o.apply_layout(range(o.num_qubits), circuit.num_qubits)
                if circuit.layout is None
                else o.apply_layout(
                    circuit.layout.final_index_layout()[: o.num_qubits], circuit.num_qubits
                )
                for o in operators
            ]
            pubs.append((circuit, placed, values, self._precision(draws[-1])))
        results, job_ids = self._run(pubs)
        found = [_averaged(results[index].data, each) for index, each in enumerate(draws)]
        values, stds = map(np.array, zip(*found, strict=True))
        return Estimates(
            values, stds, [results[index].metadata for index in range(len(pubs))], job_ids
        )

    def _run(self, pubs: Sequence[tuple[Any, ...]]) -> tuple[dict[int, Any], tuple[str, ...]]:
        """Each pub's result by its place, and the ids of a device's jobs."""
        # IBM takes one precision for all pubs of a job.
        results: dict[int, Any] = {}
        groups = defaultdict(list)
        for index, pub in enumerate(pubs):
            groups[pub[3]].append(index)
        jobs = [(group, self.estimator.run([pubs[k] for k in group])) for group in groups.values()]
        backend = backend_of(self.estimator)
        is_remote = backend is not None and not is_local(backend)
        job_ids = tuple(id_of(job) for _, job in jobs if is_remote)
        for job_id in job_ids:
            LOG.info("Submitted the job %s.", job_id)
        try:
            for group, job in jobs:
                results.update(zip(group, job.result(), strict=True))
        except KeyboardInterrupt:
            for _, job in jobs:
                job.cancel()
            raise
        return results, job_ids

    def _precision(self, draws: Draws) -> float | None:
        """Random draws share the shots that one circuit would get."""
        owners = self.estimator, getattr(self.estimator, "options", None)
        precisions = (getattr(owner, "default_precision", None) for owner in owners)
        precision = next((value for value in precisions if isinstance(value, float)), 0.0)
        if draws.weights is not None or not precision:
            return None
        return max(min(precision * math.sqrt(len(draws.values)), _COARSEST), precision)


def _averaged(data: Any, draws: Draws) -> Means:
    values, stds = (np.reshape(array, (len(draws.values), -1)) for array in (data.evs, data.stds))
    if draws.weights is None:  # Their spread holds the shot noise too.
        return averaged(values, np.ones(values.shape[1]))
    return Means(draws.weights @ values, np.sqrt(draws.weights**2 @ stds**2))


class VectorEstimator(Estimator):
    """``StatevectorEstimator``, which draws one outcome of each reset. So it gets none."""

    is_free = True

    def ancillas(self, circuits: PlainCircuits, spins: int) -> Ancillas:
        """Fresh ancillas for everything, or if those are too many, for all but the flips."""
        exact, drawn = Ancillas(resets=False), Ancillas(resets=False, draws=True)
        if circuits.width(exact) <= _QUICK_VECTOR:
            return exact
        if circuits.width(drawn) > spins:
            limits.require(
                circuits.width(drawn),
                _WIDEST_VECTOR,
                "StatevectorEstimator mishandles resets, and with fresh ancillas in their place "
                "the circuit takes {} qubits",
                "Use Aer's EstimatorV2, or leave the estimator out.",
            )
        return drawn


class AerEstimatorKind(Estimator):
    """Aer's ``EstimatorV2``, which states no error for the trajectories of resets."""

    is_free = True

    def ancillas(self, circuits: PlainCircuits, spins: int) -> Ancillas:
        """One ancilla for all, and draws once a density matrix no longer fits."""
        return Ancillas(
            draws=circuits.width(Ancillas()) > DENSITY_QUBITS and self._method() != "density_matrix"
        )

    def _method(self) -> str:
        options = self.estimator.options
        return {**options.backend_options, **options.run_options}.get("method", "automatic")

    def estimates(
        self,
        circuits: Sequence[QuantumCircuit],
        chances: Mapping[Parameter, float],
        operators: Sequence[SparsePauliOp],
        count: int | None = None,
    ) -> Estimates:
        """With resets, a copy holds a density matrix, or runs one trajectory for each draw."""
        if not has_reset(circuits) or self._method() == "density_matrix":
            return super().estimates(circuits, chances, operators)
        own = Estimator(copy.deepcopy(self.estimator), self._transpiled)
        if self._method() == "automatic" and max(map(active_width, circuits)) <= DENSITY_QUBITS:
            own.estimator.options.run_options["method"] = "density_matrix"
            return own.estimates(circuits, chances, operators)
        own.estimator.options.run_options["shots"] = 1
        repeated = [circuit.copy() for circuit in circuits]
        for circuit in repeated:  # Aer repeats a circuit only for the values of a parameter.
            circuit.rz(Parameter("repeat"), circuit.data[0].qubits[0] if circuit.data else 0)
        return own.estimates(repeated, chances, operators, _TRAJECTORIES)


def estimator_kind(estimator: BaseEstimatorV2, transpiled: bool) -> Estimator:
    """Our class for the caller's estimator."""
    if isinstance(estimator, StatevectorEstimator):
        return VectorEstimator(estimator, transpiled)
    if isinstance(estimator, AerEstimator):
        return AerEstimatorKind(estimator, transpiled)
    return Estimator(estimator, transpiled)
