"""Synthesis plugins and passes. Qiskit loads these for everyone, so they import little."""
