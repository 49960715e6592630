---
prelude: >
  Version 0.2.0 takes mixed and open systems at the size of a device, beats other compilers' gate
  counts, and follows the rules of real providers. Programs and stored results of 0.1.0 keep working.
features:
  - |
    Any ``BaseEstimatorV2`` takes mixed states, jumps and qudits. With no estimator, problems too
    large for kickback run on Aer. See :func:`~qiskit_vonneumann.product_state` and
    ``tolerance_on="observables"``.
  - |
    New routes take fewer two-qubit gates, and ``effort="thorough"`` fits their angles.
  - |
    ``evolve`` takes ``start_time``, QuTiP's ``QobjEvo`` and list forms, observables that are not
    Hermitian, and all of Qiskit's product formulas. A large problem runs on the levels that its
    state can reach.
  - |
    :class:`~qiskit_vonneumann.KickbackEstimator` takes ``default_precision``, and ``jobs`` to resume
    a request. Results from a device have ``job_ids``.
  - |
    Warm states keep their full signal, and many shots or output times are quick on the default
    sampler.
upgrade:
  - |
    Mitigation also runs each circuit with its gates tripled, which doubles the shots on a device.
    ``OperatorEvolution`` adds an echo too. ``mitigation=False`` turns all of it off.
  - |
    A sampler that names no backend is taken to be noisy. Pass ``mitigation=False`` if it is ideal.
  - |
    Seeded results may differ from those of 0.1.0, within their errors. Circuits come closer to their
    ``tolerance``, so lower it if you relied on the slack.
fixes:
  - |
    These results were wrong, and are corrected:

    * Some kets of five qubits or more, as arrays, ``Statevector`` or ``initialize``, were replaced
      by another state.
    * A vectorised drive whose first value was an integer was truncated to integers.
    * The sign of a Pauli assigned into a ``SparsePauliOp`` was lost.
    * Repeated terms and ``preserve_order=False`` gave another unitary than ``TrotterQRTE``.
    * Backends that return binary memory, or only counts, were misread.
    * Gate twirling in the runtime's local mode corrupted the calibration.
    * Gates on pairs that a noise model does not name escaped its noise.
    * Error bars left out the bias of noise and of positivity, and the calibration's own noise.
    * Nearly maximally mixed states gave noise, with no warning.
  - |
    Jobs keep to IBM's rules on shots, and land in the caller's ``Session`` or ``Batch``.
  - |
    ``layout_method="vonneumann"`` inserts no swaps under ``routing_method="none"``.
