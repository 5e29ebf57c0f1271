"""Separation quality on recordings with true stems: the floor, a peer, sepkit and the ceiling.

Every figure is the median, over the cases, of the whole clip's SDR in dB.
"""

import warnings
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import librosa
import numpy as np
import soundfile
from sklearn.decomposition import NMF, non_negative_factorization

import sepkit
from common import arguments, print_table

Stems = dict[str, np.ndarray]
QUARTET = ("violin", "clarinet", "saxophone", "bassoon")
PITCHED = ("cello-phrase", "guit_em9", "piano", "sax-phrase", "singing-female", "trumpet-loop")


@dataclass
class Case:
    truth: Stems
    sr: int
    folder: Path

    def __post_init__(self) -> None:
        self.mixture = np.sum(list(self.truth.values()), axis=0)
        self.stft = sepkit.frontends.STFT(self.sr)
        self.spectra = self.stft.transform(self.mixture)

    def examples(self, *names: str) -> dict[str, Path]:
        return {name: self.folder / f"examples/{name}.flac" for name in names or self.truth}

    def magnitudes(self, samples: np.ndarray) -> np.ndarray:
        return self.stft.features(self.stft.transform(samples))

    def masked(self, models: Stems, power: float) -> Stems:
        masks = sepkit.wiener_masks(list(models.values()), power)
        stems = (self.stft.inverse(self.spectra * mask, self.mixture.shape[-1]) for mask in masks)
        return dict(zip(models, stems, strict=True))


def read(path: Path) -> np.ndarray:
    return soundfile.read(path, dtype="float32", always_2d=True)[0].T


def cases(data: Path, kind: str) -> Iterator[Case]:
    for folder in sorted((data / "cases" / kind).iterdir()):
        files = sorted((folder / "truth").iterdir())
        yield Case(
            {path.stem: read(path) for path in files}, soundfile.info(files[0]).samplerate, folder
        )


def loop_cases(data: Path) -> Iterator[Case]:
    """Each drum loop under each instrument, in mono and at equal levels."""
    for names in product(("loop_breakbeat", "loop_compus"), PITCHED):
        drums, pitched = (read(data / f"solo/{name}.flac").mean(axis=0) for name in names)
        parts = {"drums": np.resize(drums, len(pitched)), "pitched": pitched}
        yield Case({name: 0.05 * x / x.std() for name, x in parts.items()}, 44_100, data)


def sdr(truth: np.ndarray, estimate: np.ndarray) -> float:
    return float(10 * np.log10(np.sum(truth**2) / np.sum((truth - estimate) ** 2)))


def scikit_learn(case: Case) -> Stems:
    """KL NMF with 40 templates for each source, and ratio masks."""
    kl = {"solver": "mu", "beta_loss": 1, "random_state": 0}
    examples = (case.magnitudes(read(path)).T for path in case.examples().values())
    Ws = [NMF(40, init="random", **kl).fit(X).components_ for X in examples]
    V, W = case.magnitudes(case.mixture), np.vstack(Ws)
    H = non_negative_factorization(V.T, H=W, n_components=len(W), update_H=False, **kl)[0]
    models = [(h @ w).T for h, w in zip(np.hsplit(H, len(Ws)), Ws, strict=True)]
    return case.masked(dict(zip(case.truth, models, strict=True)), 1)


def librosa_filters(case: Case) -> Stems:
    """REPET-SIM for the voice, and median filtering for drums and, low-passed, for bass."""
    V, second = case.magnitudes(case.mixture), case.sr // case.stft.hop_length
    similar = librosa.decompose.nn_filter(V, aggregate=np.median, metric="cosine", width=second)
    repeating, (harmonic, percussive) = np.minimum(V, similar), librosa.decompose.hpss(V)
    bass = harmonic * (case.stft.frequencies[:, None] < 250)
    vocals = case.masked({"vocals": V - repeating, "": repeating}, 2)
    return vocals | case.masked({"drums": percussive, "bass": bass, "": harmonic - bass}, 1)


def by_example(case: Case) -> Stems:
    return sepkit.separate(case.mixture, case.sr, examples=case.examples()).sources


def denoised(case: Case) -> Stems:
    result = sepkit.separate(case.mixture, case.sr, examples=case.examples("noise"))
    return {"speech": result.sources["rest"]}


def by_score(case: Case) -> Stems:
    result = sepkit.separate(case.mixture, case.sr, score=case.folder / "score.mid")
    return dict(zip(QUARTET, result.sources.values(), strict=True))


def four_stems(case: Case) -> Stems:
    return sepkit.separate(case.mixture, case.sr, stems="four").sources


def clustered(case: Case) -> Stems:
    found = sepkit.separate(case.mixture, case.sr, n_sources=2).sources.values()
    return {name: max(found, key=lambda x: sdr(truth, x)) for name, truth in case.truth.items()}


# For each task: its cases, the peer, sepkit, and the stems scored (None is the mean of all).
TASKS = {
    "voices": ("voices", scikit_learn, by_example, [None]),
    "noise": ("noise", scikit_learn, by_example, ["speech"]),
    "noise-alone": ("noise", None, denoised, ["speech"]),
    "bands": ("bands", scikit_learn, by_example, [None]),
    "score": ("score", None, by_score, [None]),
    "stems": ("stems", librosa_filters, four_stems, ["vocals", "drums", "bass", "other"]),
    "sources": ("", None, clustered, [None]),
}


def rows(data: Path, task: str) -> Iterator[list[str]]:
    kind, peer, ours, scored = TASKS[task]
    table = defaultdict(list)
    for case in cases(data, kind) if kind else loop_cases(data):
        floor = dict.fromkeys(
            case.truth, case.mixture / (4 if kind == "stems" else len(case.truth))
        )
        ideal = case.masked({name: case.magnitudes(x) for name, x in case.truth.items()}, 2)
        for column, stems in enumerate([floor, peer(case) if peer else {}, ours(case), ideal]):
            for stem in scored:
                names = [name for name in case.truth if stem in (name, None) and name in stems]
                if names:
                    table[stem, column].append(
                        np.mean([sdr(case.truth[n], stems[n]) for n in names])
                    )
    for stem in scored:
        medians = [f"{np.median(x):.2f}" if (x := table[stem, i]) else "-" for i in range(4)]
        yield [task, stem or "all", str(len(table[stem, 0])), *medians]


def blind_settings(data: Path) -> None:
    """Eight blind components, each given to the true stem that it is most like."""

    def score(case: Case, settings: dict) -> float:
        found = np.array(list(sepkit.separate(case.mixture, case.sr, **settings).sources.values()))
        truths = np.array(list(case.truth.values()))
        owners = np.einsum("tcn,kcn->tk", truths, found).argmax(axis=0)
        return np.mean(
            [sdr(truth, found[owners == i].sum(axis=0)) for i, truth in enumerate(truths)]
        )

    every = [*cases(data, "stems"), *cases(data, "score")]
    choices = {"beta": (0, 0.5, 1.5), "sparsity": (0, 0.1), "n_fft": (2048, 8192)}
    trials = [{}] + [{name: value} for name, values in choices.items() for value in values]
    results = (
        [str(t or "defaults"), f"{np.median([score(c, t) for c in every]):.2f}"] for t in trials
    )
    print_table(("Blind settings", "SDR"), results)


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # scikit-learn stops at its 200 iterations
    chosen = arguments(__doc__, [*TASKS, "blind"]).parse_args()
    header = ("Task", "Stem", "Cases", "Scaled mixture", "Peer", "sepkit", "Ideal mask")
    print_table(
        header, (r for task in chosen.only if task in TASKS for r in rows(chosen.data, task))
    )
    if "blind" in chosen.only:
        blind_settings(chosen.data)
