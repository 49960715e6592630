"""The estimator that reads by phase kickback."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from concurrent.futures import Executor
from typing import Any

from qiskit.primitives import BaseEstimatorV2, BasePrimitiveJob, BaseSamplerV2, PrimitiveResult
from qiskit.providers import BackendV2

from .. import limits, progress
from ..algebra.basis import default_basis
from ..circuit.kickback import kickback_circuits
from ..problem.circuits import idles
from ..problem.numbers import one_of, require_precision, whole_number
from ..problem.pubs import read_pub
from ..problem.states import read_state
from ..schedule.stages import NOTHING
from .expectation import answers, pub_result, requests
from .reconstruction import (
    RECONSTRUCTIONS,
    Register,
    StateEstimate,
    reconstruct,
    require_tomography,
)
from .runner import Options, Runner, read_executor, read_jobs, read_seed, sampler_for
from .submission import Sampling
from .tasks import Job, JobError, ProviderJob


class KickbackEstimator(BaseEstimatorV2):
    """Reads ρ's coefficients, signs included, from one circuit on 2N + 1 qubits.

    Args:
        sampler: Any ``BaseSamplerV2``. The default is Aer's, without noise.
        shots: The shots of each circuit, where no precision is asked for. ``None`` takes exact
            probabilities from the same circuits, on Aer.
        seed: With a seed, the same request gives the same result, and different circuits get
            independent noise.
        reconstruction: How whole states are read. ``"linear"`` is the paper's unbiased formula.
            ``"likelihood"`` is maximum likelihood. ``"physical"`` also imposes unit trace,
            positivity and a closed system's spectrum, and so hides decoherence. :meth:`run` is
            always linear.
        executor: Spreads the circuits of a local simulator over its workers.
        mitigation: Whether to correct for readout error, lost signal and the bias of noise, at
            twice the shots. The default is to do so on any sampler that may be noisy.
        progress: Whether long runs show their progress, on a terminal or in a notebook.
        default_precision: The precision of :meth:`run`, where none is asked for.
        jobs: The provider's jobs from an earlier attempt at the same request. What they hold is
            not run again.
    """

    def __init__(
        self,
        sampler: BaseSamplerV2 | None = None,
        *,
        shots: int | None = 32768,
        seed: int | None = None,
        reconstruction: str = "physical",
        executor: Executor | None = None,
        mitigation: bool | None = None,
        progress: bool = True,
        default_precision: float | None = None,
        jobs: Iterable[ProviderJob] = (),
    ) -> None:
        if shots is not None:
            shots = whole_number(shots, "shots")
            limits.require(shots, limits.SHOTS, "shots is {}", "For exact values use shots=None.")
        if mitigation not in (None, True, False):
            raise ValueError(f"mitigation must be None, True or False, but it is {mitigation!r}.")
        require_precision(default_precision, "default_precision")
        seed, executor, jobs = read_seed(seed), read_executor(executor), read_jobs(jobs)
        self.options = Options(sampler, shots, seed, executor, mitigation, progress, jobs)
        self._default_precision = default_precision
        self._reconstruction = one_of(reconstruction, "reconstruction", RECONSTRUCTIONS)
        Runner.of(self.options)  # Checks the sampler.

    @classmethod
    def from_backend(cls, backend: BackendV2, **options: Any) -> KickbackEstimator:
        """An estimator that transpiles for a backend and samples on it.

        Args:
            backend: A device, a fake backend or an ``AerSimulator``.
            **options: The constructor's keyword arguments.
        """
        return cls(sampler_for(backend), **options)

    @property
    def shots(self) -> int | None:
        """The shots of each circuit, or ``None`` for exact probabilities."""
        return self.options.shots

    @property
    def seed(self) -> int | None:
        """The seed."""
        return self.options.seed

    @property
    def default_precision(self) -> float | None:
        """The precision of :meth:`run`, where none is asked for."""
        return self._default_precision

    @property
    def reconstruction(self) -> str:
        """How whole states are read."""
        return self._reconstruction

    def run(self, pubs: Iterable[Any], *, precision: float | None = None) -> BasePrimitiveJob:
        """Estimate observables of ordinary N-qubit circuits, without bias on an ideal sampler.

        Args:
            pubs: Tuples ``(circuit, observables, parameter values, precision)``, as for any
                ``BaseEstimatorV2``.
            precision: The largest standard error of each whole observable, for pubs that give
                none. With no default either, each circuit gets :attr:`shots`. With mitigation, a
                circuit whose lost signal made it miss the precision gets more shots.

        Returns:
            A job, already submitted. Each pub's metadata holds ``target_precision``, ``shots`` and
            ``reference`` (``"uniform"`` or ``"observable"``). Mitigation adds ``signal``, and a
            device ``job_ids``.
        """
        precision = self._default_precision if precision is None else precision
        checked, runner = [read_pub(pub, precision) for pub in pubs], Runner.of(self.options)
        _warn_if_idling(runner, any(pub.idles for pub in checked))
        with progress.shown(self.options.progress, "Building circuits"):
            wanted = [list(requests(pub, runner)) for pub in checked]
            flat = [request for group in wanted for request in group]
            try:
                run = Sampling.of_kickback(
                    runner, [r.circuit for r in flat], [r.design.shots for r in flat]
                )
            except JobError as error:
                return Job.failed(error)

        def work() -> PrimitiveResult:
            with progress.shown(self.options.progress, "Sampling"):
                found = iter(answers(flat, run))
            results = [
                pub_result(pub, [(request, next(found)) for request in group], run.job_ids)
                for pub, group in zip(checked, wanted, strict=True)
            ]
            return PrimitiveResult(results, metadata={"version": 2})

        return Job(work, run.cancel, runner.primitive.is_remote)

    def tomography(self, state: Any) -> StateEstimate:
        """Read a whole state from one measurement setting.

        The circuit is rewritten on 2N + 1 qubits, so this reads the state that it ideally prepares.
        It cannot characterise an unknown state, or the noise of the circuit itself.

        Qubit j of the result is wire j at the end of the circuit. A transpiled circuit's layout
        is not undone: ask for ``observable.apply_layout(circuit.layout)``, as with any estimator.

        Args:
            state: The unitary circuit that prepares it. A label, a state vector or a density
                matrix is prepared for you.
        """
        checked = read_state(state)
        basis = default_basis(checked.dims)
        require_tomography(basis, 1)
        runner = Runner.of(self.options)
        _warn_if_idling(runner, idles(state))
        register = Register(basis, checked, [NOTHING], runner.primitive.noisy)
        register.warn_if_unresolved(self.shots, self._reconstruction)
        with progress.shown(self.options.progress, "Building circuits"):
            circuits = kickback_circuits(basis, checked, [NOTHING], trace=register.trace)
            outcomes = Sampling.of_kickback(runner, circuits).outcomes()
            progress.begin("Reconstructing")
            return reconstruct(
                outcomes, register.prior(NOTHING, checked.dims), self._reconstruction
            )


def _warn_if_idling(runner: Runner[Any], delayed: bool) -> None:
    if delayed and runner.primitive.noisy:
        warnings.warn(
            "Kickback rewrites the circuit and drops its delays, so their decoherence is not "
            "measured. To measure it, use one of Qiskit's own estimators.",
            stacklevel=3,
        )
