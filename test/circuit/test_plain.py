from qiskit import QuantumCircuit

from qiskit_vonneumann.algebra.pauli import PauliString
from qiskit_vonneumann.circuit.plain import Ancillas, PlainCircuits
from qiskit_vonneumann.problem.checked import Settings
from qiskit_vonneumann.schedule.stages import Flip, Schedule


def test_flip_that_comes_again_is_drawn_afresh():
    """Steps to a steady state share their stages. One parameter would undo itself in pairs."""
    schedule = Schedule((Flip(PauliString.on("Z", [0]), 0.1),) * 3, "flips", 3, 0.0)
    (circuit,) = PlainCircuits(QuantumCircuit(1), [schedule], Settings(1e-2)).built(
        Ancillas(draws=True)
    )
    assert list(circuit.metadata["chances"].values()) == [0.1] * 3
