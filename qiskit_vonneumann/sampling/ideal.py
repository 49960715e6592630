"""Ideal simulators: our default, exact probabilities, and Qiskit's reference sampler."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from qiskit.circuit import QuantumCircuit
from qiskit.primitives import StatevectorSampler
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2 as AerSampler

from ..circuit.inspection import has_reset, measured_qubits
from .batches import Batch
from .outcomes import Outcomes
from .sampler import first_seed
from .simulator import Simulator, simulated


def aer_method(circuits: Sequence[QuantumCircuit]) -> dict[str, Any]:
    """Options under which Aer simulates each circuit once, not once a shot."""
    return {"method": "density_matrix" if has_reset(circuits) else "statevector"}


class DefaultAer(Simulator):
    """Aer's sampler without noise."""

    def run(self, batch: Batch) -> list[Outcomes]:
        """Sample the circuits as they are."""
        options = {"backend_options": aer_method(batch.circuits)}
        return simulated(AerSampler(seed=batch.seed, options=options), batch)


class ExactProbabilities(Simulator):
    """Aer's exact probabilities for the same circuits."""

    def run(self, batch: Batch) -> list[Outcomes]:
        """Save the probabilities in place of measuring."""
        saving = []
        for circuit in batch.circuits:
            saving.append(circuit.copy_empty_like())
            for gate in circuit.data:
                if gate.name != "measure":
                    saving[-1].append(gate, copy=False)
            saving[-1].save_probabilities(measured_qubits(circuit))
        result = AerSimulator(**aer_method(saving)).run(saving, shots=1).result()
        if not result.success:
            raise RuntimeError(f"The simulation failed: {result.status}")
        found = (result.data(k)["probabilities"] for k in range(len(saving)))
        return [Outcomes.of_probabilities(probabilities) for probabilities in found]


class Reference(Simulator):
    """Qiskit's ``StatevectorSampler``."""

    def __init__(self, sampler: StatevectorSampler) -> None:
        self.own_seed = first_seed(sampler.seed)

    def shares_jobs(self, circuit: QuantumCircuit, shots: int) -> bool:
        """Never: it starts every circuit from the same seed."""
        return False

    def prepared(self, circuits: list[QuantumCircuit], transpiled: bool) -> list[QuantumCircuit]:
        """The circuits as they are, unless they hold resets."""
        refuse_resets(circuits)
        return circuits

    def run(self, batch: Batch) -> list[Outcomes]:
        """Sample on a freshly seeded one."""
        return simulated(StatevectorSampler(seed=batch.seed), batch)


def refuse_resets(circuits: Sequence[QuantumCircuit]) -> None:
    """Refuse what a ``StatevectorSampler`` would get wrong."""
    if has_reset(circuits):
        raise ValueError(
            "StatevectorSampler draws one outcome of each reset for all shots, which would give "
            "wrong results for these circuits. Use Aer's sampler."
        )
