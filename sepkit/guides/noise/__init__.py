"""Denoising: the noise's spectrum, its changes, and the Wiener filter that takes it out."""
