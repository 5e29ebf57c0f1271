"""The stated limits, and the checks that refuse a setting before any work is done."""

from collections.abc import Collection
from numbers import Integral, Real

from sepkit.utils.errors import SettingsError

BETA = 20.0  # in size; beyond it the powers of a spectrogram overflow even float64
COMPONENTS = 2048  # columns of W
LAGS = 256  # frames in a template
LAYERS = 8192  # components times lags
SOURCES = 256  # each is an open file while the result is written
REFERENCES = 16  # in an evaluation; BSS Eval solves for 512 taps of each at once
N_FFT = 131_072  # samples
OVERLAP = 64  # n_fft / hop_length
CHANNELS = 64  # in a recording
MICROPHONES = 16  # channels in a spatial model
SAMPLE_RATE = 768_000  # Hz
HOURS = 24  # of a recording
PEAK = 1e12  # the square of a louder spectrum overflows float32
ITERATIONS = 1_000_000  # in one run
RESTARTS = 1000  # runs of one factorisation
THREADS = 1024  # in the pool
SEED = 2**63 - 1  # the largest int64


def check_integer(name: str, value: object, low: int, high: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        wanted = f"a whole number from {low} to {high}"
        raise SettingsError(f"{_marked(name)} must be {wanted}, not {value!r}")


def check_number(name: str, value: object, low: float, high: float) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        wanted = f"a number from {low:g} to {high:g}"
        raise SettingsError(f"{_marked(name)} must be {wanted}, not {value!r}")


def check_choice(name: str, value: object, choices: Collection[object]) -> None:
    if value not in list(choices):
        known = ", ".join(map(str, choices))
        raise SettingsError(f"unknown {name} {value!r}; choose from {known}")


def _marked(name: str) -> str:
    """Mark a bare name as an argument's, for `feedback.respelled`."""
    return f"`{name}`" if name.isidentifier() else name
