"""A compiled short-time Fourier transform in float32, with its window, gains and overlap-add.

NumPy's transform does not use a processor's wider vectors, and takes about twice as long.
"""
