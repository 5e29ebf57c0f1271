"""Sparse beta-NMF on matrices. Knows nothing of audio, or of where solvers come from."""
