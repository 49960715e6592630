---
prelude: >
  Version 0.4.0 gets mitigated means from a noisy device in one line, checks circuits on a whole
  device's graph, and starts from ground states and Gibbs states. Programs and stored results of
  earlier versions keep working. Some results of 0.3.0 were wrong although they said that their error
  was measured: please read the critical issues.
critical:
  - |
    **Redo these results of 0.3.0.** Each could be wrong with no warning.

    * Echoes, revivals and state transfer on more than 11 mixed or open spins, or on more than 22
      pure ones, whose means came from our simulation. Hahn and Loschmidt echoes gave 0 for 1.
    * Results in steps where a dephasing rate, a field or a coupling f is 30 or more times a term a
      that it does not commute with, and the time reaches a fair share of f/a². The circuit could be
      wrong too.
    * Steady states with a decay over 10⁸ times slower than the fastest frequency or rate, and those of
      more than eight spins with a weak link or another strong scatterer.
    * Spectra with a narrow line under a broad one, or with coarse delays. Call ``spectrum`` again on
      the stored series to see whether it warns.
    * Results whose initial circuit has a ``PauliEvolutionGate`` of terms that do not commute, if the
      system was open, ``method`` ends in "levels", or ``StatevectorEstimator`` ran them. The gate was
      exact there, and is now always its synthesis.
    * Results of Aer's estimator with a noise model, whose noise missed gates such as ``rzz``.
    * Kickback on a backend with a dead coupler, if its ``signal`` was low.
    * Error bars of whole states from fewer than about ten shots for each coefficient, with
      ``reconstruction="linear"``, jumps or mitigation. Those of coefficients that no shot had hit could
      be far too small.
features:
  - |
    :meth:`VonNeumannEvolution.from_backend <qiskit_vonneumann.VonNeumannEvolution.from_backend>` seeks
    the least total error on a device. It weighs depth against the error rates, twirls, corrects the
    readout and extrapolates to zero noise. ``result.unmitigated`` holds the means from before that.
  - |
    With any estimator on a noisy backend, a warning comes before anything is submitted if too little
    signal is expected.
  - |
    Circuits are checked, and means simulated, on any sparse graph.
    :func:`~qiskit_vonneumann.working_graph` gives a device's working qubits and couplers, and a problem
    that cannot fit them is refused before any planning.
  - |
    ``evolver.plan(problem)`` gives the plain circuits, their error, the expected signal and pubs for a
    sampler. Nothing runs, so it succeeds where the means are out of reach.
  - |
    :func:`~qiskit_vonneumann.ground_state` and :func:`~qiskit_vonneumann.thermal_state` give circuits
    to start from, for chains and narrow ladders of any length.
  - |
    ``evolve(problem, subsystem=[3, 4, 9])`` gives the reduced state of a few spins of a wide system. A
    projector such as ``SparseObservable("0" * 50)`` is measured as it stands.
  - |
    ``correlation`` takes a list or a dict of operators ``a``, which share their circuits.
  - |
    ``effort="thorough"`` also fits mixed and open problems of up to seven spins to their state.
upgrade:
  - |
    Simulated means that nothing can vouch for now give a ``UserWarning``, and ``error_is_measured`` is
    ``False``. One budget covers a problem's planning and simulation, so a request that took many
    minutes may now be refused.
  - |
    Since 0.3.0, with a ``target``, or an estimator that has a backend and no ``transpiler``,
    ``result.circuits`` are routed, in the device's gates, and as wide as the device. Spin ``j`` ends on
    qubit ``circuit.layout.final_index_layout()[j]``, so for n spins use
    ``observable.apply_layout(circuit.layout.final_index_layout()[:n], circuit.num_qubits)``. For
    circuits on the spins' own qubits, call ``plan`` on an evolver with no estimator and no target.
  - |
    ``correlation`` now honours ``tolerance_on="observables"``. Its circuits are then shallower, and only
    the correlation itself meets the tolerance.
  - |
    With no ``target``, a Hamiltonian that couples all pairs along three axes takes fewer gates, but no
    longer lies on a line. Pass a ``target`` for that.
  - |
    Gate counts and seeded results may differ from those of 0.3.0. Jobs that 0.3.0 submitted cannot be
    passed as ``jobs``, so fetch them with that version.
  - |
    IBM's estimator is told its noise factors: 1, 3 and 5, unless you set others.
  - |
    A sweep warns if two of its problems are equal and made of the same objects, as when a loop updates
    one ``QobjEvo``.
fixes:
  - |
    These ran in 0.2.0, failed in 0.3.0, and run again: kickback on a backend whose qubits are all
    coupled, and estimators on backends that mix ``cx`` and ``ecr``, or have too few working couplers.
    The last now warn.
  - |
    Circuits for a target keep to its directions, angle bounds and fixed angles, and to the qubits that
    have gates, resets and measurements. Dead qubits no longer count as ancillas.
  - |
    IBM's estimator with the PEA amplifier no longer fails after its job has run.
  - |
    A result no longer changes when you later change a matrix or a gate of its initial circuit.
  - |
    The circuits of free fermions are no longer entangled midway, so a wide ramp can be simulated. Those
    of a dense channel on five qubits no longer take gigabytes to build.
