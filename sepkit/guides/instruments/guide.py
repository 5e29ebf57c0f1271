"""Named stems with nothing given: the cues seed a dictionary for each role in a band."""

from functools import partial

import numpy as np

from sepkit.audio.reader import resampled
from sepkit.audio.recording import Recording
from sepkit.audio.spool import Spool
from sepkit.frontends.log_bands import LogBands
from sepkit.guides import kit
from sepkit.guides.base import Defaults, Guide, Split, Task
from sepkit.guides.instruments.cues import GRID, HERTZ, ROLES, SR, TOP_BINS, role_masks
from sepkit.guides.sources import consecutive
from sepkit.nmf.factorization import Factorization
from sepkit.nmf.kernels.elementwise import power
from sepkit.utils import limits
from sepkit.utils.errors import SettingsError
from sepkit.utils.feedback import note, progress
from sepkit.utils.threads import even_pieces, in_turns

_STRETCH_FRAMES = 900  # about 20 s: long enough to tell whether anyone sings
_MARGIN_FRAMES = 48  # as far as the longest filter reaches
_STRETCHES_AT_ONCE = 2  # bounds the memory
_FULL = 255  # a mask of 1, as a byte
_LEAST = np.float32(0.1)  # of a step, so that no role is ruled out

KIT = "kit"
STEMS = {
    "vocals": {"vocals": ["vocals"], "accompaniment": ["drums", "bass", "other"]},
    "four": {"vocals": ["vocals"], "drums": ["drums"], "bass": ["bass"], "other": ["other"]},
    "harmonic": {"harmonic": ["vocals", "bass", "other"], "percussive": ["drums"]},
}
# A kit has few sounds, and so few templates reject what the cue got wrong. A voice has many.
_N_TEMPLATES = {"vocals": 48, "drums": 16, "bass": 16, "other": 32}
_SEEDING_ITERATIONS = 15  # with W and H free
_FOLLOWING_ITERATIONS = 8  # with H alone
_NO_SINGER = 0.01  # of the magnitudes
_BANDS_AN_OCTAVE = 100  # high rows say little more one by one, and are most of the work


class _StoredCues:
    """The cues' masks for a whole recording, kept as bytes in a spool."""

    def __init__(self, recording: Recording, hertz: np.ndarray) -> None:
        """Find the masks at these frequencies. Any above the cues' range follow its top."""
        bandwidth, recording = recording.sr / 2, resampled(recording, SR)
        bins = np.rint(hertz / HERTZ[1]).astype(int).clip(0, TOP_BINS.stop)
        self.spool = Spool(len(ROLES) * len(hertz), np.uint8)

        def analyse(frames: slice) -> np.ndarray:
            first = max(frames.start - _MARGIN_FRAMES, 0)
            stop = min((frames.stop + _MARGIN_FRAMES) * GRID.hop, recording.n_samples)
            found = role_masks(recording.read(first * GRID.hop, stop), bandwidth)
            found = found[:, frames.start - first : frames.stop - first]
            found[..., TOP_BINS.stop] = found[..., TOP_BINS].mean(axis=2)
            rows = np.hstack(list(found.take(bins, axis=2)))  # the roles side by side
            return np.rint(_FULL * rows).astype(np.uint8)

        n_frames = 1 + recording.n_samples // GRID.hop
        stretches = even_pieces(n_frames, -(-n_frames // _STRETCH_FRAMES))
        for rows in in_turns(analyse, stretches, _STRETCHES_AT_ONCE, "finding musical cues"):
            self.spool.append(rows)

    def at(self, seconds: np.ndarray) -> dict[str, np.ndarray]:
        """Read each role's mask at these ascending times, as (times, frequencies)."""
        found = np.add(self.spool.nearest_rows(seconds * (SR / GRID.hop)), _LEAST, order="C")
        found *= np.float32(1 / _FULL)
        return dict(zip(ROLES, np.hsplit(found, len(ROLES)), strict=True))


class NamedStems(Guide):
    """The guide that finds vocals, drums and bass with nothing given."""

    name = "stems"
    summary = "Vocals, drums and bass, from musical cues"
    # A long joint fit would trade the cues' knowledge for a slightly closer fit.
    defaults = Defaults(sparsity=0, max_iter=2, mask_power=1.2)

    def __init__(self, stems: str = "four", n_components: int | None = None) -> None:
        limits.check_choice("set of stems", stems, [*STEMS, KIT])
        if n_components is not None:
            most = limits.COMPONENTS // len(_N_TEMPLATES)
            limits.check_integer("`n_components` for each stem", n_components, 1, most)
        self.stems, self.n_components = stems, n_components
        self.source_names = list(STEMS.get(stems, kit.PIECES))
        if stems == KIT:
            self.defaults, self.used_settings = kit.DEFAULTS, kit.USED_SETTINGS
            if n_components is not None:
                raise SettingsError("a kit has its own templates; leave `n_components` out")

    def split(self, task: Task) -> Split:
        if self.stems == KIT:
            return kit.split_kit(task)
        spectrogram, frontend = task.spectrogram, task.spectrogram.frontend
        bands = LogBands(spectrogram.n_rows, _BANDS_AN_OCTAVE)
        cues = _StoredCues(spectrogram.recording, bands.means(frontend.frequencies))
        fit = partial(task.fit, sparsity=0, max_iter=_SEEDING_ITERATIONS, init="samples")
        follow = partial(fit, fix_W=True, max_iter=_FOLLOWING_ITERATIONS)

        def parts(frames: np.ndarray, V: np.ndarray) -> dict[str, np.ndarray]:
            """Share these columns among the roles by the cues, as (bands, frames) each."""
            banded, masks = bands.sums(V.T), cues.at(frames * spectrogram.frame_seconds)
            return {
                role: (banded * power(mask, frontend.exponent)).T for role, mask in masks.items()
            }

        frames = spectrogram.spread(lags=task.settings.lags)
        seeds: dict[str, Factorization] = {}
        for role, part in parts(frames, spectrogram.features(frames)).items():
            progress("learning each stem's sounds", len(seeds) / len(_N_TEMPLATES))
            seeds[role] = fit(part, self.n_components or _N_TEMPLATES[role])

        def activations(wanted: np.ndarray, V: np.ndarray) -> np.ndarray:
            """Fit each role's H to its own part; the seeds have that of their frames already."""
            if np.array_equal(wanted, frames):
                return np.vstack([seed.H for seed in seeds.values()])
            pairs = zip(parts(wanted, V).values(), seeds.values(), strict=True)
            return np.vstack([follow(part, len(s.H), W=s.W).H for part, s in pairs])

        columns = consecutive(seeds, [len(seed.H) for seed in seeds.values()])
        layers = np.split(np.hstack([seed.W for seed in seeds.values()]), task.settings.lags)
        W = np.vstack([bands.spread(layer.T / bands.widths).T for layer in layers])  # on V's rows
        sources = {
            name: [k for role in roles for k in columns[role]]
            for name, roles in STEMS[self.stems].items()
        }
        count = W.shape[1]
        result = task.factorize(
            count, W=W, fix_W=range(count), activations=activations, sources=sources
        )
        sung = result.H[columns["vocals"]].sum() / (result.H.sum() or 1)
        if "vocals" in sources and sung < _NO_SINGER:
            note("no singer was found, so vocals is nearly empty; if there is one, try `examples`")
        return Split(result, sources)
