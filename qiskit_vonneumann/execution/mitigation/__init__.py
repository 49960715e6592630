"""Measuring a device's noise, and removing it."""
