"""From plain circuits to the means of observables: by an estimator, or from a sampler's counts."""

from __future__ import annotations

import math
import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import Parameter, QuantumCircuit
from qiskit.quantum_info import SparseObservable, SparsePauliOp
from qiskit.transpiler import Target

from .. import limits
from ..algebra.pauli import PauliString, Projector, Term, factors_of, string_of, strings_of
from ..circuit.history import Histories
from ..circuit.inspection import append_measurement
from .backends.estimators import Estimator, Row
from .batches import DIGITS, Pub
from .draws import MOST_DRAWS, Draws, Means, balanced_draws, shared_draws
from .mitigation.amplification import budgeted_rows
from .mitigation.extrapolation import Decay
from .outcomes import Outcomes
from .runner import Runner, require_room
from .signal import WEAK_PLAIN_SIGNAL, Errors, decay_exponents, spin_places, warn_if_faint
from .submission import Sampling, Submission
from .tasks import JobError

Terms = Mapping[Term, float]
# The label of (1 + P)/2 and of (1 − P)/2 in a ``SparseObservable``.
_PROJECTORS = {"X": "+-", "Y": "rl", "Z": "01"}


class Question(NamedTuple):
    """The means of operators on a circuit's first qubits. Each has a largest coefficient of 1.

    ``ready`` is the circuit transpiled, and ``chances`` say how often each drawn flip is π.
    """

    circuit: QuantumCircuit
    ready: QuantumCircuit
    spins: int
    operators: Sequence[Terms]
    chances: Mapping[Parameter, float]

    @property
    def terms(self) -> list[Term]:
        """The distinct terms of the operators."""
        return list(dict.fromkeys(term for terms in self.operators for term in terms))

    def places(self, circuit: QuantumCircuit) -> list[int]:
        """Where the spins end in the ready circuit, or in one that was made from it."""
        return spin_places(circuit if self.ready.layout is None else self.ready, self.spins)

    def exponents(
        self, circuit: QuantumCircuit, errors: Errors | None, terms: Sequence[Term]
    ) -> np.ndarray:
        """How far the noise of such a circuit damps each term."""
        places = self.places(circuit)
        return decay_exponents(circuit, errors, [[places[q] for q in t.qubits] for t in terms])

    def warn_if_faint(
        self, circuit: QuantumCircuit, errors: Errors | None, is_weighed: bool
    ) -> None:
        """Warn if its noise is expected to leave too little of any term."""
        if errors is not None:
            exponent = self.exponents(circuit, errors, self.terms).max()
            warn_if_faint(np.exp(-exponent), WEAK_PLAIN_SIGNAL, is_weighed)


class Answer(NamedTuple):
    """The means and what was said of them and, with mitigation, those before it and the signal."""

    means: Means
    metadata: dict[str, object]
    unmitigated: Means | None = None
    signal: float | None = None


def estimate(
    runner: Runner[Any], questions: Sequence[Question], target: Target | None
) -> tuple[list[Answer], tuple[str, ...]]:
    """The answers, and the ids of a device's jobs. All the jobs are submitted together."""
    if not questions:
        return [], ()
    options, primitive = runner.options, runner.primitive
    errors = primitive.errors(target)
    request = [q.circuit for q in questions], list(map(_facts, questions)), options.seed
    run: Submission[Any]
    try:
        if isinstance(primitive, Estimator):
            answers = _called(run := Submission(runner, *request), primitive, questions, errors)
        else:
            run = Sampling(runner, *request, options.shots, options.shares_bases)
            answers = _counted(run, questions, errors)
    except JobError as error:
        if error.job_ids or error.__cause__ is None:
            raise
        raise error.__cause__ from None  # Nothing was paid for, so there is nothing to add.
    return answers, run.job_ids


def _facts(question: Question) -> object:
    terms = [[(t, round(float(c), DIGITS)) for t, c in o.items()] for o in question.operators]
    return terms, [round(question.chances.get(p, 0), DIGITS) for p in question.circuit.parameters]


def bases_of(terms: Sequence[Term]) -> list[PauliString]:
    """Few strings that hold the letters of all the terms. The longest terms are placed first."""
    strings = set(map(string_of, terms))
    bases: list[PauliString] = []
    for string in sorted(strings, key=lambda p: (-len(p.qubits), p.letters, p.qubits)):
        place = next((k for k, basis in enumerate(bases) if _agree(basis, string)), len(bases))
        basis = bases[place] if place < len(bases) else string
        bases[place : place + 1] = [PauliString(basis.x | string.x, basis.z | string.z)]
    return bases


def _agree(a: Term, b: Term) -> bool:
    """Whether they have the same letter wherever both have one."""
    return not ((a.x ^ b.x) | (a.z ^ b.z)) & (a.x | a.z) & (b.x | b.z)


def _warn_if_missed(precision: float, question: Question, draws: Draws, means: Means) -> None:
    """Only a precision that asks for more draws than are allowed can be missed by much."""
    worst = (means.stds / [sum(map(abs, terms.values())) for terms in question.operators]).max()
    if draws.is_random and 0 < 2 * precision < min(worst, MOST_DRAWS**-0.5):
        warnings.warn(
            f"The precision {precision:g} takes more than the {MOST_DRAWS:,} random draws that a "
            f"circuit gets, so the errors are up to {worst:.2g}. For less, average several runs "
            "with different seeds.",
            stacklevel=2,
        )


def _called(
    run: Submission[Row], estimator: Estimator, questions: Sequence[Question], errors: Errors | None
) -> list[Answer]:
    """Give the estimator a pub for each question."""
    pubs, drawn, answers = [], [], []
    for question in questions:
        circuit = estimator.native(question.ready)
        places, width = question.places(circuit), circuit.num_qubits
        operators = [_observable(terms, places, width, estimator) for terms in question.operators]
        bases = len(bases_of(question.terms)) if estimator.shots else 1
        question.warn_if_faint(circuit, errors, False)
        pub = Pub(circuit, None, operators=operators, bases=bases)
        chances = [question.chances.get(flip, 0.0) for flip in pub.circuit.parameters]
        drawn.append(draws := estimator.draws(pub, chances, run.seeds))
        pubs.append(replace(pub, shots=draws.shots, values=draws.values))
    run.submit(dict(enumerate(pubs)))
    for question, pub, draws, rows in zip(questions, pubs, drawn, run.results(), strict=True):
        values, stds, (said, *_) = zip(*(row for (row,) in rows), strict=True)
        means = estimator.averaged(pub, draws, Means(np.array(values), np.array(stds)))
        said = said | {"circuit_metadata": pub.circuit.metadata}  # With no label of ours.
        if estimator.is_free:  # Its noise is drawn once, for the mean of the rows.
            means = means._replace(values=run.seeds.normal(means.values, estimator.precision))
            said["target_precision"] = estimator.precision
        _warn_if_missed(estimator.precision, question, draws, means)
        answers.append(Answer(means, said))
    return answers


def _observable(
    terms: Terms, places: Sequence[int], width: int, estimator: Estimator
) -> SparsePauliOp | SparseObservable:
    """The operator on a circuit's qubits: as Pauli strings, unless those are too many."""
    size = sum(2**t.num_projected for t in terms if isinstance(t, Projector))
    if size > limits.REFERENCE_TERMS and estimator.takes_projectors:
        listed = [(_label(t), [places[q] for q in t.qubits], c) for t, c in terms.items()]
        return SparseObservable.from_sparse_list(listed, width)
    limits.require(
        size,
        limits.REFERENCE_TERMS,
        "This estimator takes no projector as it stands, and as Pauli strings these are {}",
        "Use VonNeumannEvolution.from_backend or BackendEstimatorV2, or leave the estimator out.",
    )
    strings = ((p, c * share) for t, c in terms.items() for p, share in strings_of(t).items())
    listed = [(p.letters, [places[q] for q in p.qubits], c) for p, c in strings]
    return SparsePauliOp.from_sparse_list(listed, width)


def _label(term: Term) -> str:
    factors = factors_of(term).values()
    return "".join(_PROJECTORS[letter][b < 0] if a else letter for letter, a, b in factors)


def _counted(run: Sampling, questions: Sequence[Question], errors: Errors | None) -> list[Answer]:
    """Measure each question in its bases, with the same draws in all of them."""
    options, translation = run.runner.options, run.runner.primitive.translation
    bases = [_bases(question, run.runner) for question in questions]
    asked = [(k, basis) for k, own in enumerate(bases) for basis in own]
    turns = [_turns(questions[k], basis) for k, basis in asked]
    if is_routed := questions[0].ready.layout is not None:
        turns = list(translation.native(turns))  # The rest may hold gates that it does not know.
    measured = [_measured(questions[k], b, t) for (k, b), t in zip(asked, turns, strict=True)]
    if options.is_budget:
        require_room(run.runner.primitive, Histories.of(measured))
    drawn = [_draws(q, len(own), run) for q, own in zip(questions, bases, strict=True)]
    pubs = []
    for (k, basis), circuit in zip(asked, run.placed(measured, is_routed), strict=True):
        if basis == bases[k][0]:
            questions[k].warn_if_faint(circuit, errors, options.is_budget)
        # Translation may have dropped a flip that changes nothing.
        columns = {flip: column for column, flip in enumerate(questions[k].ready.parameters)}
        values = drawn[k].values[:, [columns[flip] for flip in circuit.parameters]]
        pubs.append(Pub(circuit, drawn[k].shots, values, group=k))
    run.sample(pubs)
    found, first, answers = run.outcomes(), 0, []
    for question, own, draws in zip(questions, bases, drawn, strict=True):
        counts = _Counts(question, dict(zip(own, found[first:], strict=False)), draws)
        precision = (options.shots or 1) ** -0.5
        said = {"target_precision": precision, "circuit_metadata": question.ready.metadata}
        answer = Answer(counts.raw(), said | {"shots": options.shots})
        if run.mitigation is not None:
            means, signal = counts.mitigated(run.mitigation.circuit_and_twin(first), errors)
            answer = Answer(means, answer.metadata, answer.means, signal)
        _warn_if_missed(precision, question, draws, answer.means)
        answers.append(answer)
        first += len(own)
    return answers


def _bases(question: Question, runner: Runner[Outcomes]) -> list[PauliString]:
    """Mitigation reads every spin, since the decay of their means shows how strong the noise is."""
    if not runner.options.shares_bases:
        return sorted(set(map(string_of, question.terms)))
    bases = bases_of(question.terms)
    if not runner.mitigates:
        return bases
    fills = [PauliString.on(b.letters[0] * question.spins, range(question.spins)) for b in bases]
    return [
        PauliString(b.x | fill.x & ~b.support, b.z | fill.z & ~b.support)
        for b, fill in zip(bases, fills, strict=True)
    ]


def _draws(question: Question, bases: int, run: Sampling) -> Draws:
    """The rows of one basis. A budget of shots is shared by all the bases."""
    options = run.runner.options
    chances = [question.chances.get(flip, 0.0) for flip in question.ready.parameters]
    if not options.is_budget:
        return shared_draws(chances, run.seeds, options.shots or 0)
    size = len(question.ready), bool(chances), run.runner.mitigates
    rows, shots = budgeted_rows(options.shots or 0, bases, *size)
    if rows == 1:
        return shared_draws(chances, run.seeds, shots)
    return balanced_draws(chances, run.seeds, rows, shots)


def _turns(question: Question, basis: PauliString) -> QuantumCircuit:
    """The gates that turn this basis into that of Z, where the spins are at the end."""
    basis = basis.moved(spin_places(question.ready, question.spins))
    circuit = QuantumCircuit(basis.support.bit_length())
    for letter, qubit in zip(basis.letters, basis.qubits, strict=True):
        if letter == "Y":
            circuit.sdg(qubit)
        if letter != "Z":
            circuit.h(qubit)
    return circuit


def _measured(question: Question, basis: PauliString, turns: QuantumCircuit) -> QuantumCircuit:
    circuit, places = question.ready.copy(), spin_places(question.ready, question.spins)
    circuit.metadata = {}  # Providers send it along, and it lists the chance of every flip.
    for gate in turns.data:
        circuit.append(gate.operation, [turns.find_bit(qubit).index for qubit in gate.qubits])
    append_measurement(circuit, [places[spin] for spin in basis.qubits])
    return circuit


class _Counts:
    """One question's outcomes in each basis. A term is averaged over all the bases that hold it."""

    def __init__(self, question: Question, found: dict[PauliString, Outcomes], draws: Draws):
        self._question, self._found, self._draws = question, found, draws

    def _reads(self, term: Term) -> Iterator[tuple[PauliString, list[int], np.ndarray]]:
        """Each basis that holds the term, its bits there, and their factors in the average."""
        support = term.x | term.z
        homes = [b for b in self._found if (b.x & support, b.z & support) == (term.x, term.z)]
        factors = np.array([(a + b, a - b) for _, a, b in factors_of(term).values()])
        factors[0] /= len(homes)
        for basis in homes:
            yield basis, [(basis.support % (1 << q)).bit_count() for q in term.qubits], factors

    def _rows(self, found: Mapping[PauliString, Outcomes], gains: Terms) -> np.ndarray:
        """The means of the operators, and their variances, in each row. Each term has a gain."""
        table = []
        for terms in self._question.operators:
            scores: dict[PauliString, Any] = defaultdict(float)
            for term, coefficient in terms.items():
                weight = coefficient * gains.get(term, 1.0)
                for basis, bits, factors in self._reads(term):
                    scores[basis] += weight * found[basis].product(bits, factors)
            table.append(sum(found[basis].by_row(each) for basis, each in scores.items()))
        return np.stack(table, axis=2)

    def raw(self) -> Means:
        """The means as they were counted."""
        found = {basis: replace(each, corrections=None) for basis, each in self._found.items()}
        means, variances = self._rows(found, {})
        return self._draws.averaged(Means(means, np.sqrt(variances)))

    def mitigated(
        self, circuits: list[QuantumCircuit], errors: Errors | None
    ) -> tuple[Means, float]:
        """The means at zero noise, and the signal. ``circuits`` are one that ran, and its twin."""
        question, own = self._question, self._question.terms
        twins = {basis: each.tripled or each for basis, each in self._found.items()}
        spins = [PauliString.on(b.letters[q], [q]) for b in twins for q in range(question.spins)]
        terms = list(dict.fromkeys([*own, *spins]))
        # Noise takes a term to its mean in the fully mixed state, which for a projector is not 0.
        floors = np.array([math.prod(a for _, a, _ in factors_of(t).values()) for t in terms])
        both = np.array([self._means(each, terms) for each in (self._found, twins)]) - floors
        plain, tripled = (question.exponents(circuit, errors, terms) for circuit in circuits)
        is_single = [len(term.qubits) == 1 for term in terms]
        growth = tripled[is_single].sum() / (plain[is_single].sum() or 1) - 1
        shots = min(each.shots or 0 for each in twins.values())
        decay = Decay.fitted(both, plain, growth, shots, errors is not None)
        gains = [dict(zip(terms, row.tolist(), strict=True)) for row in decay.gains]
        (means, variances), twin = self._rows(self._found, gains[0]), self._rows(twins, gains[1])
        # A twin's rows are the first half, with the same flips, so each counts twice.
        means[: twin.shape[1]] += 2 * twin[0]
        variances[: twin.shape[1]] += 4 * twin[1]
        values, stds = self._draws.averaged(Means(means, np.sqrt(variances)))
        offsets = dict(zip(terms, floors * (1 - decay.gains.sum(axis=0)), strict=True))
        biases = dict(zip(terms, decay.bias(both), strict=True))
        for k, operator in enumerate(question.operators):
            values[k] += sum(c * offsets[term] for term, c in operator.items())
            shifts = sum(
                c * gain[term] * found[basis].shifts(bits, factors)
                for found, gain in zip((self._found, twins), gains, strict=True)
                for term, c in operator.items()
                for basis, bits, factors in self._reads(term)
            )
            bias = sum(abs(c) * biases[term] for term, c in operator.items())
            stds[k] = math.hypot(stds[k], np.linalg.norm(shifts), bias)
        return Means(values, stds), float(decay.signals[: len(own)].mean())

    def _means(self, found: Mapping[PauliString, Outcomes], terms: Sequence[Term]) -> np.ndarray:
        means = np.zeros(len(terms))
        for k, term in enumerate(terms):
            for basis, bits, factors in self._reads(term):
                means[k] += found[basis].frequencies @ found[basis].product(bits, factors)
        return means
