"""Evolve density matrices on a quantum computer, and read them back by phase kickback."""
