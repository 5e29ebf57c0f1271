"""The pipeline from a recording to its sources, and the Python door onto it."""
