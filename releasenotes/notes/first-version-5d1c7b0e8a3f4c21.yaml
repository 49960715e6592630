---
prelude: >
  The first version evolves density matrices and operators with quantum circuits, and reads them
  by phase kickback.
features:
  - |
    :class:`~qiskit_vonneumann.VonNeumannEvolution` replaces ``TrotterQRTE``. It takes mixed states,
    time-dependent Hamiltonians, any operator basis and a
    :class:`~qiskit_vonneumann.LindbladProblem`, and meets a stated tolerance.
  - |
    :class:`~qiskit_vonneumann.KickbackEstimator` is an ``EstimatorV2`` that also reads a whole
    state from one measurement setting, on simulators, devices and clusters.
  - |
    :class:`~qiskit_vonneumann.OperatorEvolution` gives correlations, OTOCs and light cones on long
    chains.
  - |
    :class:`~qiskit_vonneumann.PauliStructureGate` comes with building blocks, synthesis plugins,
    passes, and ``init`` and ``layout`` stages for the transpiler.
