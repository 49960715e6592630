"""IBM's real client on a service that computes here, and enforces what the real one enforces.

``ibm()`` is an ``IBMBackend`` on a fake backend's stored data, so the runtime's own primitives and
encoder run. It opens no connection, and leans on the internals of qiskit-ibm-runtime 0.52.
"""

import copy
import json
import time
from pathlib import Path
from types import SimpleNamespace

from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import IBMBackend
from qiskit_ibm_runtime.decoders.executor_estimator.decoder import ClientSideEstimatorDecoder
from qiskit_ibm_runtime.decoders.executor_sampler.decoder import ClientSideSamplerResultDecoder
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from qiskit_ibm_runtime.fake_provider.executor.run_quantum_program import run_quantum_program
from qiskit_ibm_runtime.options_models.simulator import SimulatorOptions
from qiskit_ibm_runtime.quantum_program.params_converters import QUANTUM_PROGRAM_PARAMS_CONVERTERS
from qiskit_ibm_runtime.utils.backend_decoder import configuration_from_server_data
from qiskit_ibm_runtime.utils.utils import is_isa_circuit

JOB_EXECUTIONS = 10_000_000
DECODERS = {
    "sampler_v2": ClientSideSamplerResultDecoder,
    "estimator_v2": ClientSideEstimatorDecoder,
}


class Job:
    def __init__(self, service, program):
        self.service, self.program, self.number = service, program, len(service.jobs) + 1
        self.executions = program.shots * sum(item.size() for item in program.items)
        self.cancelled, self._ready, self._result = False, time.time() + service.queue, None

    def job_id(self):
        return f"stand-in-{self.number}"

    def cancel(self):
        self.cancelled = True

    def result(self):
        while time.time() < self._ready and not self.cancelled:
            time.sleep(0.02)
        if self.cancelled:
            raise RuntimeError("The job was cancelled.")
        if self.number in self.service.failures:
            raise self.service.failures[self.number]
        if self._result is None:
            raw = run_quantum_program(
                self.service.simulator, self.program, SimulatorOptions(seed_simulator=self.number)
            )
            raw._semantic_role = role = self.program._semantic_role  # noqa: SLF001
            self._result = DECODERS[role].decode(raw)
        return self._result


class Service:
    """Keeps ``jobs``. Each waits ``queue`` seconds; ``failures`` maps its number to an error."""

    is_local = False

    def __init__(self, simulator=None, queue=0.0, failures=None):
        self.simulator, self.queue = simulator or AerSimulator(), queue
        self.failures, self.jobs, self.target = failures or {}, [], None

    def _run(self, program_id, inputs, options, **_):
        converter = QUANTUM_PROGRAM_PARAMS_CONVERTERS[inputs["schema_version"]]
        program, _ = converter.decoder(converter.model.model_validate_json(json.dumps(inputs)))
        for item in program.items:
            if hasattr(item, "samplex"):
                item.samplex.finalize()
            if complaint := is_isa_circuit(item.circuit, self.target):
                raise ValueError(complaint)
        job = Job(self, program)
        if job.executions > JOB_EXECUTIONS:
            raise ValueError(f"The job has {job.executions:,} executions, which is too many.")
        self.jobs.append(job)
        return job


def ibm(fake=FakeManilaV2, fractional=False, **service):
    """An ``IBMBackend``. Its jobs are in ``backend.service.jobs``."""
    stored = fake()
    configuration, properties = (
        json.loads(Path(stored.dirname, name).read_text())
        for name in (stored.conf_filename, stored.props_filename)
    )
    client = SimpleNamespace(backend_properties=lambda *_, **__: copy.deepcopy(properties))
    configuration = configuration_from_server_data(configuration, use_fractional_gates=fractional)
    backend = IBMBackend(configuration, Service(**service), client)
    backend.set_options(use_fractional_gates=fractional)
    backend.service.target = backend.target
    return backend
