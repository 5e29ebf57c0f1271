"""Scores for separations, and solvers side by side."""
