"""Plots, the notebook table and the listening page."""
