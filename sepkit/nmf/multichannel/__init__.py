"""Multichannel models. They know arrays, and nothing of files.

The model is x(t, f) ~ N(0, sum_n v_n(t, f) R_n(f)). Spectra X are (channels, frames, bins), powers
v are (sources, frames, bins), and covariances R are (sources, channels, channels, bins). Bins come
last, so that every loop runs along them in the processor's vector lanes.
"""
