"""Steady noise: what it is, how it swells, and the filter that takes it out."""
