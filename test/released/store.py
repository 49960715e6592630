"""Writes the files in this folder. Run it with a release on the path, never with later code.

python test/released/store.py test/released/0.2.0

The folder whose name ends in a version of SciPy holds only the pickles, as written with that one.
"""

import gzip
import inspect
import json
import pickle
import sys
from pathlib import Path

import numpy as np
from qiskit import QuantumCircuit, qasm2, qasm3, qpy
from qiskit.circuit import Parameter
from qiskit.primitives import StatevectorEstimator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparsePauliOp
from qiskit.synthesis import SuzukiTrotter
from qiskit_algorithms import TimeEvolutionProblem

import qiskit_vonneumann as qv


def signatures():
    """The parameters of each public function, class and method, as [name, kind, default]."""
    found = {}
    for name in qv.__all__:
        public = getattr(qv, name)
        members = {name: public}
        if inspect.isclass(public):
            own = [key for key in vars(public) if not key.startswith("_")]
            members |= {f"{name}.{key}": getattr(public, key) for key in own}
        for label, member in members.items():
            parameters = inspect.signature(member).parameters.values() if callable(member) else ()
            found[label] = [[p.name, p.kind.name, repr(p.default)] for p in parameters]
    return found


def values(stored):
    """What a user can read from a stored object."""
    if isinstance(stored, qv.VonNeumannResult):
        return {
            "text": str(stored),
            "times": stored.times,
            "coefficients": stored.coefficients,
            "stds": stored.stds,
            "signal": stored.signal,
            "angles": stored.angles,
            "labels": " ".join(stored.basis.labels) if stored.basis.size <= 256 else None,
            "states": stored.states and [state.data for state in stored.states],
            "gates": stored.circuits and [len(circuit) for circuit in stored.circuits],
            "evolved": type(stored.evolved_state).__name__,
            "observables": str(stored.observables),
            "error": stored.estimated_error,
        }
    if isinstance(stored, getattr(qv, "EvolutionPlan", ())):
        return {"error": stored.estimated_error, "gates": [len(pub[0]) for pub in stored.pubs(9)]}
    if isinstance(stored, qv.StateEstimate):
        return {"state": stored.state.data, "mean": stored.expectation_value("ZX")}
    if isinstance(stored, qv.Spreading):
        otoc = stored.otoc("IZ")
        return {"otoc": otoc.values, "stds": otoc.stds, "weights": stored.site_weights().values}
    return {"values": stored.values, "stds": stored.stds}


def results():
    pair = [SparsePauliOp(["XX", "ZI"]), (SparsePauliOp("IY"), np.cos)]
    closed = TimeEvolutionProblem(pair, 1, "01", {"z": "IZ"})
    damped = qv.LindbladProblem(pair, 1, "01", [(SparsePauliOp(["IX", "IY"], [1, 1j]), 0.1)])
    ladder = np.diag([1, 2**0.5], 1)
    qutrit = TimeEvolutionProblem([ladder + ladder.T, np.diag([0, 1, 3])], 1, np.diag([1, 0, 0]))
    estimator = qv.KickbackEstimator(seed=1)

    def evolve(problem, formula=None, estimator=estimator):
        return qv.VonNeumannEvolution(formula, estimator, 2).evolve(problem)

    operators = qv.OperatorEvolution(pair, estimator)
    found = {
        "exact": evolve(closed),
        "plain": evolve(closed, None, StatevectorEstimator()),
        "angles": evolve(closed, qv.WeiNorman()),
        "suzuki": evolve(closed, SuzukiTrotter()),
        "differential": evolve(closed, qv.DifferentialSteps()),
        "unsampled": evolve(TimeEvolutionProblem(pair, 1, "01"), SuzukiTrotter(), None),
        "open": evolve(damped),
        "open in steps": evolve(damped, SuzukiTrotter()),
        "qutrit": evolve(qutrit),
        "qutrit in steps": evolve(qutrit, SuzukiTrotter()),
        "tomography": estimator.tomography("0+"),
        "correlation": operators.correlation("ZI", "ZI", [0.5]),
        "spreading": operators.spreading("ZI", [0.5]),
    }
    if not hasattr(qv, "product_state"):  # Version 0.1 has none of the rest.
        return found
    a = np.diag(np.arange(1, 20) ** 0.5, 1)
    cavity = qv.LindbladProblem(a.T @ a, 1, np.eye(20)[1], [a], [a.T @ a])
    pulsed = [pair[0], (SparsePauliOp("IY"), lambda t: float(t > 0.3))]
    warm = qv.product_state([np.diag([0.9, 0.1])] * 9)
    wide = TimeEvolutionProblem(
        SparsePauliOp("XX").expand(SparsePauliOp("I" * 7)), 1, warm, ["I" * 8 + "Z"]
    )
    found |= {
        "levels": evolve(cavity),
        "wide": evolve(wide, None, None),
        "pulse in steps": evolve(TimeEvolutionProblem(pulsed, 1, "01"), SuzukiTrotter(4)),
    }
    if not hasattr(qv, "thermal_state"):  # These came with version 0.4.
        return found
    gibbs = TimeEvolutionProblem(pair, 1, qv.thermal_state(pair[0], 1), ["IZ"])
    device = qv.VonNeumannEvolution.from_backend(GenericBackendV2(2, seed=1), 2000, seed=1)
    return found | {
        "thermal": evolve(gibbs, None, None),
        "subsystem": qv.VonNeumannEvolution().evolve(wide, subsystem=[7, 8]),
        "mitigated": device.evolve(closed, [1]),
        "plan": qv.VonNeumannEvolution().plan(damped),
    }


def circuit():
    pulse = QuantumCircuit(1)
    pulse.rx(0.4, 0)
    sequence = qv.state_circuit(np.diag([0.8, 0.2])).compose(qv.lift_circuit(pulse))
    sequence.append(qv.PauliStructureGate("-Y", 0.3), [0, 1])
    return sequence


def store(folder):
    folder.mkdir()
    gate = qv.PauliStructureGate("XZ", Parameter("t"))
    others = {"gate": gate, "controlled": gate.control(), "circuit": circuit()}
    others |= {"formulas": (qv.DifferentialSteps(1), qv.WeiNorman())}
    found = results()
    (folder / "objects.pickle.gz").write_bytes(gzip.compress(pickle.dumps(found | others)))
    read = {name: values(result) for name, result in found.items()}
    (folder / "values.pickle.gz").write_bytes(gzip.compress(pickle.dumps(read)))
    (folder / "signatures.json").write_text(json.dumps(signatures()) + "\n")
    (folder / "circuit.qasm2").write_text(qasm2.dumps(circuit()) + "\n")
    (folder / "circuit.qasm3").write_text(qasm3.dumps(circuit()))
    with (folder / "circuit.qpy").open("wb") as file:
        qpy.dump(circuit(), file, version=13)


if __name__ == "__main__":
    store(Path(sys.argv[1]))
