"""Supervised NMF: a dictionary learned from an example of each source."""
