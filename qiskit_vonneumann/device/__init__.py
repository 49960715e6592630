"""Reading a target, routing, prices, and the transpiler's passes. Qiskit imports ``plugins``."""
