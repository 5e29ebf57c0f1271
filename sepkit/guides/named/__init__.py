"""Named stems with nothing given: the cues seed a dictionary for each role in a band."""

from functools import partial

import numpy as np

from sepkit import limits
from sepkit.audio.reading import resampled
from sepkit.audio.spool import Spool
from sepkit.feedback import progress
from sepkit.guiding.guide import Defaults, Guide, Split
from sepkit.guiding.sources import consecutive
from sepkit.guiding.task import Task
from sepkit.nmf.factorization import Factorization
from sepkit.spectrogram import Spectrogram
from sepkit.threads import parallel_map, pieces

STEMS = {
    "vocals": {"vocals": ["vocals"], "accompaniment": ["drums", "bass", "other"]},
    "four": {"vocals": ["vocals"], "drums": ["drums"], "bass": ["bass"], "other": ["other"]},
    "harmonic": {"harmonic": ["vocals", "bass", "other"], "percussive": ["drums"]},
}
# A kit has few sounds, and so few templates reject what the cue got wrong. A voice has many.
_TEMPLATES = {"vocals": 96, "drums": 16, "bass": 24, "other": 64}
_SEEDING_STEPS = 15
_STRETCH_FRAMES = 1100  # about 25 s: enough bars for the accompaniment to repeat
_MARGIN_FRAMES = 64  # as far as the longest filter reaches
_STRETCHES_AT_ONCE = 2


class NamedStems(Guide):
    name = "stems"
    summary = "Vocals, drums and bass, from musical cues"
    # A long joint fit would trade the cues' knowledge for a slightly closer fit.
    defaults = Defaults(sparsity=0, max_iter=2, mask_power=1.2)

    def __init__(self, stems: str = "four", n_components: int | None = None) -> None:
        limits.check_choice("set of stems", stems, STEMS)
        if n_components is not None:
            most = limits.COMPONENTS // len(_TEMPLATES)
            limits.check_integer("n_components for each stem", n_components, 1, most)
        self.stems, self.n_components = stems, n_components
        self.source_names = list(STEMS[stems])

    def split(self, task: Task) -> Split:
        spectrogram, cues = task.spectrogram, _Cues(task.spectrogram)
        fit = partial(task.fit, sparsity=0, max_iter=_SEEDING_STEPS, init="samples")
        frames = spectrogram.spread(lags=task.settings.lags)
        seeds: dict[str, Factorization] = {}
        for role, size in _TEMPLATES.items():
            progress("learning each stem's sounds", len(seeds) / len(_TEMPLATES))
            V = spectrogram.features(frames, partial(cues.mask, role))
            seeds[role] = fit(V, self.n_components or size)

        def activations(wanted: np.ndarray, _: np.ndarray) -> np.ndarray:
            if np.array_equal(wanted, frames):
                return np.vstack([seed.H for seed in seeds.values()])
            rows = []
            for role, seed in seeds.items():
                V = spectrogram.features(wanted, partial(cues.mask, role))
                rows.append(fit(V, len(seed.H), W=seed.W, fix_W=True).H)
            return np.vstack(rows)

        columns = consecutive(seeds, [len(seed.H) for seed in seeds.values()])
        W = np.hstack([seed.W for seed in seeds.values()])
        sources = {
            name: [k for role in roles for k in columns[role]]
            for name, roles in STEMS[self.stems].items()
        }
        count = W.shape[1]
        result = task.factorize(
            count, W=W, fix_W=range(count), activations=activations, sources=sources
        )
        return Split(result, sources)


class _Cues:
    """The cues of a whole recording, found a stretch at a time and kept as bytes."""

    def __init__(self, spectrogram: Spectrogram) -> None:
        from sepkit.guides.named.cues import GRID, ROLES, SR, shares

        recording, hop = resampled(spectrogram.recording, SR), GRID.hop_length
        n_frames, n_bins = GRID.n_frames(recording.n_samples), len(GRID.frequencies)
        self.pace = spectrogram.frame_seconds * SR / hop
        # Bins above the cues' range follow its top octave, whose mean is kept as one more bin.
        self.bins = np.rint(spectrogram.frontend.bin_frequencies / GRID.frequencies[1]).astype(int)
        self.bins[self.bins > 0.9 * n_bins] = n_bins
        self.spools = {role: Spool(n_bins + 1, np.uint8) for role in ROLES}

        def analyse(frames: slice) -> np.ndarray:
            first = max(frames.start - _MARGIN_FRAMES, 0)
            stop = min((frames.stop + _MARGIN_FRAMES) * hop, recording.n_samples)
            masks = shares(recording.read(first * hop, stop), spectrogram.recording.sr / 2)
            masks = masks[..., frames.start - first : frames.stop - first]
            top = masks[:, n_bins // 2 : int(0.9 * n_bins)].mean(axis=1, keepdims=True)
            return np.rint(255 * np.concatenate([masks, top], axis=1)).astype(np.uint8)

        stretches = pieces(n_frames, -(-n_frames // -(-n_frames // _STRETCH_FRAMES)))
        for batch in pieces(len(stretches), _STRETCHES_AT_ONCE):
            progress("finding musical cues", batch.start / len(stretches))
            for masks in parallel_map(analyse, stretches[batch]):
                for spool, mask in zip(self.spools.values(), masks, strict=True):
                    spool.append(mask.T)

    def mask(self, role: str, frames: np.ndarray) -> np.ndarray:
        """On the spectrogram's own bins and frames."""
        spool = self.spools[role]
        rows = np.rint(frames * self.pace).astype(int).clip(0, spool.n_rows - 1)
        stored = spool.read(rows[0], rows[-1] + 1)[rows - rows[0]]
        return (stored[:, self.bins].T + np.float32(0.1)) / 255
