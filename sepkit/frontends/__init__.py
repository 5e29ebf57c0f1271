"""Samples to time-frequency frames and back, and the matrix V that is made from the frames."""

from sepkit.frontends.base import Frontend
from sepkit.frontends.builtin import STFT, Bands, Mel, Power

__all__ = ["STFT", "Bands", "Frontend", "Mel", "Power"]
