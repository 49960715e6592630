"""The front doors and their results."""
