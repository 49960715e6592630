"""Circuits whose angles are fitted to the propagator, or to the state."""
