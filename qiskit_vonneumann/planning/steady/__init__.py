"""The way to a steady state."""
