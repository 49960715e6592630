"""Plots: the only place that imports Matplotlib."""
