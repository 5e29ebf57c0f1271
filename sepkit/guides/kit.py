"""A drum kit in five pieces, by convolutive NMF (Smaragdis, 2004).

Each template starts as a formula, and is let go of gradually (Dittmar and Müller, 2016).
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sepkit.frontends.spectrogram import Spectrogram
from sepkit.guides.base import Defaults, Split, Task
from sepkit.nmf.factorization import Factorization
from sepkit.nmf.penalties import LOG
from sepkit.utils.feedback import progress
from sepkit.utils.threads import even_pieces, in_turns

PIECES = ("kick", "snare", "toms", "hihat", "cymbals")
DEFAULTS = Defaults(window_seconds=0.046, lags=40, max_iter=70)
USED_SETTINGS = ("solver", "options", "lags", "max_iter", "mask_power")
ATTACK_FRAMES = 2  # a window meets a hit so long before it is centred on it


class _Hump(NamedTuple):
    hertz: float
    octaves: float  # its width
    level: float
    seconds: float  # in which it falls by a factor of e


class _Drum(NamedTuple):
    piece: str
    cost: float  # of its activation; a rarer piece pays more, or it would take another's hits
    humps: tuple[_Hump, ...]


_STICK = _Hump(600, 1.5, 0.01, 0.03)
_KICK = (_Hump(55, 0.5, 1, 0.12), _Hump(120, 1, 0.6, 0.025), _Hump(1500, 2, 0.02, 0.012))
_DRUMS = (
    _Drum("kick", 1, _KICK),
    _Drum("snare", 1, (_Hump(210, 0.3, 1, 0.05), _Hump(1500, 1.8, 0.12, 0.07))),
    _Drum("toms", 1.1, (_Hump(80, 0.2, 1, 0.35), _STICK)),
    _Drum("toms", 1.1, (_Hump(110, 0.2, 1, 0.3), _STICK)),
    _Drum("toms", 1.1, (_Hump(150, 0.2, 1, 0.25), _STICK)),
    _Drum("hihat", 1, (_Hump(9000, 1, 1, 0.06), _Hump(600, 1.5, 0.25, 0.03))),
    _Drum("hihat", 1.02, (_Hump(9000, 1, 1, 0.25), _Hump(600, 1.5, 0.25, 0.1))),  # open
    _Drum("cymbals", 1.1, (_Hump(5000, 1, 1, 1), _Hump(500, 1, 0.3, 1))),
)
COLUMNS = {p: [k for k, drum in enumerate(_DRUMS) if drum.piece == p] for p in PIECES}

_BANDS_AN_OCTAVE = 12
_LINEAR_HZ = 250  # under it, bands are about evenly wide
_WIDTH_POWER = 0.25  # a band is divided by its width to this power, or the treble would rule
_FLOOR = 1e-3  # of the mean of V
_ALPHA = 0.05  # of the log penalty, over its epsilon
_EPSILON = 1.0  # in sums of a mean frame
_LEARNING_RUNS = 8  # spread over a long recording
_RUN_FRAMES = 640
_BLOCK_FRAMES = 4096
_BLOCKS_AT_ONCE = 4
_FOLLOWING_ROUNDS = 25
_TINY = 1e-30


def split_kit(task: Task) -> Split:
    return Split(fit_kit(task, task.settings.max_iter), COLUMNS)


def fit_kit(task: Task, n_rounds: int) -> Factorization:
    """Learn the kit on passages from all over, and then find every frame's activations."""
    spectrogram, lags = task.spectrogram, task.settings.lags
    pool = _pool(spectrogram.frontend.frequencies)
    weighted = pool / pool.sum(axis=1, keepdims=True) ** _WIDTH_POWER
    formula = _templates(spectrogram, weighted, lags)
    n_frames = spectrogram.n_frames
    frames = _learning_frames(spectrogram)
    V = weighted @ spectrogram.features(frames)
    unit, epsilon = np.float32(V.mean() + _TINY), _EPSILON * len(V)
    # As the weight of another penalty, so large an alpha would silence whole pieces.
    alpha = _ALPHA * epsilon if task.settings.solver.penalty.name == LOG.name else 0.0
    step = partial(task.fit, lags=lags, max_iter=1, tol=0, alpha=alpha, epsilon=epsilon)
    result = _learned(V / unit + _FLOOR, formula, step, n_rounds)

    def follow(block: slice) -> np.ndarray:
        first, last = max(block.start - 2 * lags, 0), min(block.stop + 2 * lags, n_frames)
        V = weighted @ spectrogram.features(np.arange(first, last)) / unit + _FLOOR
        H = _flat(V)
        for _ in range(_FOLLOWING_ROUNDS):
            H = _charged(step(V, len(H), W=result.W, H=H, fix_W=True).H)
        return H[:, block.start - first : block.stop - first]

    H = result.H
    if len(frames) < n_frames:
        blocks = even_pieces(n_frames, n_frames / _BLOCK_FRAMES)
        H = np.hstack(list(in_turns(follow, blocks, _BLOCKS_AT_ONCE, "finding the hits")))
    on_bins = (pool / weighted.sum(axis=1, keepdims=True)).T
    W = np.vstack([on_bins @ layer for layer in np.split(result.W, lags)])
    sums = W.sum(axis=0)
    return replace(result, W=W / sums, H=H * (unit * sums)[:, None], kappa=0.0)


def _learning_frames(spectrogram: Spectrogram) -> np.ndarray:
    """The loudest run of each stretch, as runs at fixed places could all fall in pauses."""
    n_frames = spectrogram.n_frames
    if n_frames <= _LEARNING_RUNS * _RUN_FRAMES:
        return np.arange(n_frames)

    def loudness(first: int) -> float:
        span = spectrogram.short_time.span(first, first + _RUN_FRAMES)
        return float(np.abs(spectrogram.recording.read(*span)).mean())

    runs = np.linspace(0, n_frames - _RUN_FRAMES, -(-n_frames // _RUN_FRAMES)).astype(int)
    firsts = [max(own, key=loudness) for own in np.array_split(runs, _LEARNING_RUNS)]
    return np.unique(np.add.outer(firsts, np.arange(_RUN_FRAMES)))


def _learned(
    V: np.ndarray, formula: np.ndarray, step: Callable[..., Factorization], n_rounds: int
) -> Factorization:
    result = step(V, len(_DRUMS), W=formula, H=_flat(V), fix_W=True)
    for done in range(n_rounds):
        progress("learning the kit", done / n_rounds)
        freedom = np.sqrt((done + 1) / n_rounds)
        W = freedom * result.W + (1 - freedom) * formula
        result = step(V, len(_DRUMS), W=W, H=_charged(result.H))
    return result


def _flat(V: np.ndarray) -> np.ndarray:
    return np.full((len(_DRUMS), V.shape[1]), len(V) / len(_DRUMS), np.float32)


def _charged(H: np.ndarray) -> np.ndarray:
    """In a multiplicative update, an l1 cost on one component is a division."""
    return H / np.array([[drum.cost] for drum in _DRUMS], H.dtype)


def _pool(hertz: np.ndarray) -> np.ndarray:
    """Which bins each band has, as (bands, bins)."""
    places = np.floor(_BANDS_AN_OCTAVE * np.log2(hertz + _LINEAR_HZ))
    return (places == np.unique(places)[:, None]).astype(np.float32)


def _templates(spectrogram: Spectrogram, bands: np.ndarray, lags: int) -> np.ndarray:
    """(lags * bands, drums), each summing to 1."""
    octaves = np.log2(spectrogram.frontend.frequencies + 10)
    frames = np.arange(lags)[:, None]
    seconds = np.maximum(frames - ATTACK_FRAMES, 0) * spectrogram.frame_seconds
    attack = np.minimum((frames + 1) / (2 * ATTACK_FRAMES), 1) ** 2

    def shape(hump: _Hump) -> np.ndarray:
        spectrum = np.exp(-0.5 * ((octaves - np.log2(hump.hertz)) / hump.octaves) ** 2)
        return hump.level * attack * np.exp(-seconds / hump.seconds) * (bands @ spectrum)

    W = np.column_stack([np.ravel(sum(map(shape, drum.humps))) for drum in _DRUMS]) + _TINY
    return (W / W.sum(axis=0) + 1e-7).astype(np.float32)
