"""The evolver of states."""

from __future__ import annotations

from functools import partial
from threading import Lock
from typing import Any

from numpy.typing import ArrayLike
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BaseEstimatorV2
from qiskit.synthesis import ProductFormula
from qiskit_algorithms import RealTimeEvolver, TimeEvolutionProblem

from .. import limits
from ..algebra.basis import OperatorBasis
from ..circuit.kickback import register_width
from ..circuit.pieces import structure_circuit
from ..circuit.plain import plain_circuits
from ..planning.plan import Plan, plan
from ..primitives.estimator import KickbackEstimator, runner_of
from ..primitives.reconstruction import require_tomography
from ..problem.checked import Problem, read_problem
from ..problem.hamiltonian import Hamiltonian
from ..problem.levels import Levels, on_reachable_levels
from ..problem.numbers import read_max_step, read_tolerance, whole_number
from ..problem.settings import Settings
from ..stepping.formulas import WeiNorman, read_formula
from ..stepping.sequences import is_sweeping
from ..synthesis.unitaries import without_dense_gates
from .measuring import Measurements, by_kickback, by_plain_circuits, check_plain
from .result import VonNeumannResult


def _optional(kind: type, name: str) -> Any:
    def check(value: Any) -> Any:
        if value is not None and not isinstance(value, kind):
            raise TypeError(f"{name} must be an instance of {kind.__name__}, but it is {value!r}.")
        return value

    return check


_TRANSPILING = Lock()  # A pass manager keeps state during a run, so threads must take turns.
_CHECKS = {
    "product_formula": read_formula,
    "estimator": _optional(BaseEstimatorV2, "estimator"),
    "num_timesteps": lambda value: whole_number(value, "num_timesteps"),
    "tolerance": read_tolerance,
    "max_step": read_max_step,
    "basis": _optional(OperatorBasis, "basis"),
}


class VonNeumannEvolution(RealTimeEvolver):
    """Solves dρ/dt = −i[H(t), ρ], or a :class:`LindbladProblem`, with quantum circuits.

    It takes ``TrotterQRTE``'s arguments. A Hamiltonian is any Qiskit operator or array, a
    ``SparsePauliOp`` with ``t_param`` in its coefficients, or a list ``[H0, (H1, f), ...]`` where
    ``f`` is a function of time or a pair ``(times, values)``.

    Args:
        product_formula: ``None`` picks the circuit with the fewest two-qubit gates that meets
            ``tolerance``. :class:`DifferentialSteps`, ``LieTrotter`` and ``SuzukiTrotter`` take
            exactly ``num_timesteps`` steps, times their ``reps``. :class:`WeiNorman` gives exact
            angles.
        estimator: The default is ``KickbackEstimator()``. Any other ``BaseEstimatorV2`` gets plain
            N-qubit circuits.
        num_timesteps: The number of intervals between the default output times.
        tolerance: The largest error of the propagator at any output time, in operator norm up to
            a phase. Shot noise is separate, and a stepping formula ignores it.
        max_step: The width of the narrowest pulse, if it is under 1/10,000 of the span.
        basis: The operator basis. The default is Pauli strings for qubits, and Gell-Mann matrices
            for other dimensions.
        transpiler: An object whose ``run`` transpiles the measured circuits and ``evolved_state``.
        transpiler_options: Keyword arguments for that ``run``.
        insert_barriers: Whether to put a barrier after the initial state and after each step.
    """

    def __init__(
        self,
        product_formula: Any = None,
        estimator: BaseEstimatorV2 | None = None,
        num_timesteps: int = 1,
        *,
        tolerance: float = 1e-4,
        max_step: float | None = None,
        basis: OperatorBasis | None = None,
        transpiler: Any = None,
        transpiler_options: dict[str, Any] | None = None,
        insert_barriers: bool = False,
    ) -> None:
        if transpiler is not None and not callable(getattr(transpiler, "run", None)):
            raise TypeError(f"transpiler must have a run method, but it is {transpiler!r}.")
        self.product_formula, self.estimator = product_formula, estimator
        self.num_timesteps, self.tolerance = num_timesteps, tolerance
        self.max_step, self.basis = max_step, basis
        self._transpiler, self._transpiler_options = transpiler, dict(transpiler_options or {})
        self._barriers = bool(insert_barriers)

    def __setattr__(self, name: str, value: Any) -> None:
        # Scripts for TrotterQRTE assign to these after construction.
        super().__setattr__(name, _CHECKS[name](value) if name in _CHECKS else value)

    @classmethod
    def supports_aux_operators(cls) -> bool:
        """Whether ``aux_operators`` are evaluated: they are."""
        return True

    def evolve(
        self,
        evolution_problem: TimeEvolutionProblem,
        times: ArrayLike | None = None,
        *,
        start_time: float = 0,
    ) -> VonNeumannResult:
        """Evolve the problem's state, and measure it at each output time.

        Nothing is sampled if the state is a circuit, a label or a ``Statevector``, the system is
        closed, and there is neither an estimator, a basis nor ``aux_operators``.

        Args:
            evolution_problem: The problem.
            times: The output times, in order. The last one ends the evolution. The default is
                ``linspace(start_time, time, num_timesteps + 1)``.
            start_time: The time that the initial state belongs to.
        """
        problem = read_problem(evolution_problem, self._settings(), times, start_time)
        try:
            return self._solve(problem)
        except limits.LimitError:
            free = self.product_formula is None and self.basis is None
            kickback = isinstance(self.estimator, KickbackEstimator | None)
            moved = free and kickback and self._samples(problem) and on_reachable_levels(problem)
            if not moved:
                raise
        return self._solve(*moved, problem)

    def _samples(self, problem: Problem) -> bool:
        asked = self.estimator, problem.observables, self.basis
        return not _has_circuit(problem) or any(value is not None for value in asked)

    def _solve(
        self, problem: Problem, levels: Levels | None = None, original: Problem | None = None
    ) -> VonNeumannResult:
        sampled = self._samples(problem)
        require_time(problem, self.product_formula, sampled)
        estimator = KickbackEstimator() if self.estimator is None else self.estimator
        kickback = isinstance(estimator, KickbackEstimator)
        if sampled and (kickback or check_plain(estimator, problem)):
            require_tomography(problem.basis, len(problem.times))

        every_time = sampled or isinstance(self.product_formula, WeiNorman)
        planned = self._plan(problem, slice(None) if every_time else slice(-1, None))
        transpile = None if self._transpiler is None else self._transpile
        measured = Measurements()
        if sampled:
            measure: Any = partial(by_kickback, levels=levels) if kickback else by_plain_circuits
            measured = measure(estimator, problem, planned.schedules, self._barriers, transpile)
        final: Any = self._final(problem, planned) if _has_circuit(problem) else None
        if original is not None and _has_circuit(original):
            final = partial(self._final, original)
        return VonNeumannResult(problem, planned, measured, final, levels)

    def _final(self, problem: Problem, planned: Plan | None = None) -> QuantumCircuit:
        assert problem.state is not None and isinstance(problem.hamiltonian, Hamiltonian)
        planned = planned or self._plan(problem, slice(-1, None))
        phases = problem.hamiltonian.phases(problem.fractions[-1:])
        formula = self.product_formula
        if (
            isinstance(formula, ProductFormula)
            and not is_sweeping(formula)
            and planned.schedules[-1].stages
        ):
            phases *= 0  # The formula's own sequence holds the identity's turns.
        start, clock = without_dense_gates(problem.state.circuit), problem.clock or 1
        final = plain_circuits(start, planned.schedules[-1:], phases, self._barriers, clock)
        return final[0] if self._transpiler is None else self._transpile(final)[0]

    def evolution_circuit(self, evolution_problem: TimeEvolutionProblem) -> QuantumCircuit:
        """The evolution up to the problem's time, as structure gates on 2N qubits.

        It holds no state and no measurement, so the problem needs no initial state.
        """
        problem = read_problem(evolution_problem, self._settings(), needs_state=False)
        if problem.jumps.operators or not problem.basis.is_pauli:
            raise ValueError(
                "Only a closed system in the Pauli basis has an evolution without the ancilla. For "
                "this problem, evolve() returns the whole circuits as result.circuits."
            )
        require_time(problem, self.product_formula, sampled=False)
        (schedule,) = self._plan(problem, slice(-1, None)).schedules
        return structure_circuit(
            schedule, len(problem.basis.dims), self._barriers, problem.clock or 1
        )

    def _settings(self) -> Settings:
        return Settings(
            self.tolerance,
            self.product_formula,
            self.num_timesteps,
            self.max_step,
            self.basis,
            self._barriers,
        )

    def _plan(self, problem: Problem, which: slice) -> Plan:
        def room(gates: int) -> None:
            # Only an open system asks, and that takes our estimator.
            device = runner_of(self.estimator or KickbackEstimator()).device
            device.require_room(register_width(problem.basis) + 2, True, gates)

        return plan(problem, problem.fractions[which], self._settings(), room)

    def _transpile(self, circuits: list[QuantumCircuit]) -> list[QuantumCircuit]:
        with _TRANSPILING:
            return [
                self._transpiler.run(without_dense_gates(each), **self._transpiler_options)
                for each in circuits
            ]


def _has_circuit(problem: Problem) -> bool:
    """Whether ``evolved_state`` is a circuit: a closed system of qubits began with one."""
    began = problem.state is not None and problem.state.circuit is not None
    return began and not problem.jumps.operators and problem.basis.is_pauli


def require_time(problem: Problem, formula: Any, sampled: bool) -> None:
    """Refuse an unbound time, unless every angle is simply proportional to it."""
    sweeps = isinstance(formula, ProductFormula) and is_sweeping(formula)
    constant = len(problem.hamiltonian.drive.envelopes) == 1
    if problem.clock is not None and (sampled or not sweeps or not constant):
        raise ValueError(
            f"The problem's time is the unbound {problem.clock}. That takes a constant "
            "Hamiltonian, LieTrotter or SuzukiTrotter, a circuit as the state, and nothing to "
            "measure. Otherwise give its value in param_value_map."
        )
