"""`sepkit.Live`: separating a stream as it comes, a block at a time."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sepkit.api.learn import learn
from sepkit.api.request import make_frontend
from sepkit.audio.passages import Passage
from sepkit.audio.recording import Recording, Stream
from sepkit.frontends.base import fft_size
from sepkit.frontends.spectrogram import Spectrogram
from sepkit.frontends.stft import LowDelay
from sepkit.guides.examples.dictionary import Dictionary, adapted
from sepkit.guides.examples.guide import Examples
from sepkit.guides.examples.live import LiveExamples, for_any_sound
from sepkit.guides.noise.guide import CLEAN, NOISE, REDUCE, example_samples
from sepkit.guides.noise.live import LiveNoise
from sepkit.guides.sources import REST
from sepkit.utils import limits
from sepkit.utils.errors import InputError, SettingsError

_LATENCIES = (0.004, 0.08)  # seconds
_LEAST_RATE = 2000
_NOISE_WINDOW_SECONDS = 0.064


class Live:
    """Separate audio as it arrives, from examples of its sounds or from a sample of its noise.

    All learning is done here, so the first block is as quick as any. The result does not depend
    on how the input is cut into blocks. One thread at a time may use it.

    Parameters
    ----------
    sr : int
        The stream's sample rate.
    examples : dict of str to example, optional
        As in `separate`: audio, or a `Dictionary` or its file. With just one, all else is `rest`.
    noise : example, optional
        In place of `examples`, the noise alone. The stems are `clean` and `noise`.
    channels : int
        The stream's channels. They share their masks.
    latency_seconds : float
        The longest delay, from 0.004 to 0.08. A longer one separates better, for less work.
    reduce : float, optional
        With `noise`, as in `denoise`.

    Attributes
    ----------
    latency : int
        The delay in samples.

    References
    ----------
    Wood and Rouat (2017). Real-time speech enhancement with GCC-NMF.

    Examples
    --------
    >>> hiss = np.random.default_rng(0).normal(0, 0.01, 16000)
    >>> live = Live(8000, noise=hiss[:8000])
    >>> stems = live.process(hiss[8000:])
    >>> live.latency, list(stems), bool(stems["clean"].std() < 0.002)
    (159, ['clean', 'noise'], True)
    """

    def __init__(
        self,
        sr: int,
        examples: Mapping[str, Any] | None = None,
        *,
        noise: Any = None,
        channels: int = 1,
        latency_seconds: float = 0.02,
        reduce: float | None = None,
    ) -> None:
        limits.check_integer("sr", sr, _LEAST_RATE, limits.SAMPLE_RATE)
        limits.check_integer("channels", channels, 1, limits.CHANNELS)
        limits.check_number("latency_seconds", latency_seconds, *_LATENCIES)
        if (examples is None) == (noise is None):
            raise SettingsError("say what to separate: give either `examples` or `noise`")
        if noise is None and reduce is not None:
            raise SettingsError("`reduce` goes with `noise`, not `examples`; leave it out")
        hop = int(latency_seconds * sr + 1) // 2
        self._model: LiveExamples | LiveNoise
        self._ready: np.ndarray  # (stems, channels, samples) that are made, and not yet given
        if examples is None:
            self._names = [CLEAN, NOISE]
            self._window, self._model = _for_noise(noise, sr, hop, reduce)
        else:
            self._window, self._model = _for_examples(examples, sr, hop)
            self._names = [*examples, REST] if len(examples) == 1 else list(examples)
        self._channels, self.latency = channels, 2 * self._window.hop - 1
        self._like = np.zeros((0,) if channels == 1 else (channels, 0))
        self.reset()
        self._add_frame()  # loads all that a block will need
        self.reset()

    def process(self, block: np.ndarray) -> dict[str, np.ndarray]:
        """Take the next samples, and give as many of each stem.

        Parameters
        ----------
        block : np.ndarray, shape (samples,) or (channels, samples)
            Floats, of any length. A block that is refused, as for a NaN, changes nothing.

        Returns
        -------
        dict of str to np.ndarray
            Each stem, shaped like the block. They add up to the input `latency` samples ago.
        """
        block = np.asarray(block)
        samples, hop = self._checked(block), self._window.hop
        self._like, parts = block[..., :0].copy(), [self._ready]
        while samples.shape[1] >= (room := hop - self._filled):
            self._frame[:, -room:], samples = samples[:, :room], samples[:, room:]
            parts.append(self._add_frame())
        at = self._window.n_fft - hop + self._filled
        self._frame[:, at : at + samples.shape[1]] = samples
        self._filled += samples.shape[1]

        ready, count = np.concatenate(parts, axis=2), block.shape[-1]
        self._ready = ready[..., count:].copy()
        stems = ready[..., :count].astype(np.result_type(block, np.float32))
        return {
            name: own.reshape(block.shape) for name, own in zip(self._names, stems, strict=True)
        }

    def flush(self) -> dict[str, np.ndarray]:
        """End the stream, and be ready for another.

        Returns
        -------
        dict of str to np.ndarray
            The last `latency` samples of each stem.
        """
        stems = self.process(np.zeros((*self._like.shape[:-1], self.latency), self._like.dtype))
        self.reset()
        return stems

    def reset(self) -> None:
        """Forget the stream so far, and keep what was learned from the examples."""
        hop, n_stems = self._window.hop, len(self._names)
        self._frame, self._filled = np.zeros((self._channels, self._window.n_fft)), 0
        self._ready = np.zeros((n_stems, self._channels, hop - 1))
        self._overlap = np.zeros((n_stems - 1, self._channels, hop))
        self._has_begun = False
        self._model.reset()

    def _checked(self, block: np.ndarray) -> np.ndarray:
        samples = np.atleast_2d(block)
        if block.ndim not in (1, 2) or len(samples) != self._channels:
            raise InputError(
                f"a block must be shaped ({self._channels}, samples), not {block.shape};"
                " transpose it, or set `channels`"
            )
        if block.dtype.kind != "f":
            raise InputError(f"a block must hold floats, not {block.dtype}; scale it to -1 to 1")
        if not float(np.abs(samples).max(initial=0)) <= limits.PEAK:
            raise InputError(f"the block has NaN or a sample beyond {limits.PEAK:g}; leave it out")
        return samples

    def _add_frame(self) -> np.ndarray:
        """Give the hop of every stem that a full frame completes, and move the frame on."""
        hop, spectra = self._window.hop, self._window.analyse(self._frame)
        masks = self._model.masks(spectra)[:-1, None]
        ends = self._window.latest(spectra * masks)
        done = (self._overlap + ends[..., :hop]) * self._has_begun  # before it, there is silence
        last = self._frame[:, -2 * hop : -hop] - done.sum(axis=0)  # so that they add up
        self._overlap, self._has_begun = ends[..., hop:], True
        self._frame, self._filled = np.roll(self._frame, -hop, axis=1), 0
        return np.concatenate([done, last[None]])

    def __repr__(self) -> str:
        return f"Live({self._names}, latency={self.latency})"


def _for_noise(noise: Any, sr: int, hop: int, reduce: float | None) -> tuple[LowDelay, LiveNoise]:
    reduce = REDUCE if reduce is None else reduce
    limits.check_number("reduce", reduce, 0, 120)
    example = example_samples(Passage.of(noise).recordings("the noise", sr), sr)
    if not example.any():
        raise InputError("the noise is silent; give a sample in which it can be heard")
    window = LowDelay(max(fft_size(sr, _NOISE_WINDOW_SECONDS), 2 * hop), hop)
    return window, LiveNoise(example, window, sr, reduce)


def _for_examples(examples: Mapping[str, Any], sr: int, hop: int) -> tuple[LowDelay, LiveExamples]:
    guide = Examples(examples)
    defaults = guide.defaults  # they follow the first dictionary, if there is one
    frontend = make_frontend(sr, defaults, None, None, None, None)
    framing: dict[str, Any] = {
        own: getattr(frontend, own) for own in ("n_fft", "hop_length", "window")
    }
    silence = Recording.empty("the stream", Stream(sr, 1, "float", []))
    rows, templates = Spectrogram(silence, frontend, defaults.context), {}
    for name, own in guide.examples.items():
        if not isinstance(own, Dictionary):
            own = learn(examples[name], sr, frontend=type(frontend), lags=defaults.lags, **framing)
        templates[name] = adapted(own, name, rows, defaults.lags)
    if guide.rest:
        templates[REST] = for_any_sound(frontend, defaults.lags * len(defaults.context))
    window = LowDelay(frontend.n_fft, min(hop, frontend.n_fft // 2))
    return window, LiveExamples(templates, own, frontend, window.hop)
