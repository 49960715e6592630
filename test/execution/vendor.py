"""A backend that computes on Aer in this process, with the habits of providers other than IBM."""

from types import SimpleNamespace

from qiskit.circuit import Measure, Reset
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.providers import BackendV2, Options
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator


class Vendor(BackendV2):
    """``memory`` is ``"hex"`` as on Aer, ``"bits"`` as on IonQ, IQM and AQT, or ``None``."""

    def __init__(self, gates=("rz", "sx", "x", "cx"), memory="hex", max_shots=None, reset=True):
        super().__init__(name="vendor")
        self._target, self._memory, self.max_shots = Target(num_qubits=12), memory, max_shots
        self.jobs, self.shots = [], 0
        named = get_standard_gate_name_mapping()
        for gate in [*(named[name] for name in gates), Measure(), *[Reset()] * reset]:
            self._target.add_instruction(gate)

    target = property(lambda self: self._target)
    max_circuits = None

    @classmethod
    def _default_options(cls):
        return Options(shots=100)

    def run(self, circuits, shots=100, **_):
        circuits = circuits if isinstance(circuits, list) else [circuits]
        if self.max_shots and shots > self.max_shots:
            raise ValueError(f"shots must be at most {self.max_shots}, but it is {shots}.")
        for circuit in circuits:
            if wrong := set(circuit.count_ops()) - {*self.target.operation_names, "barrier"}:
                raise ValueError(f"These gates are not native: {wrong}")
        result = (
            AerSimulator(seed_simulator=shots)
            .run(circuits, shots=shots, memory=bool(self._memory))
            .result()
        )
        if self._memory == "bits":
            for circuit, each in zip(circuits, result.results, strict=True):
                width = circuit.num_clbits
                each.data.memory = [f"{int(shot, 16):0{width}b}" for shot in each.data.memory]
        self.shots += shots * len(circuits)
        self.jobs.append(SimpleNamespace(result=lambda: result, job_id=lambda: result.job_id))
        return self.jobs[-1]
