"""Bases, structure constants and Lie closures: arrays only."""
