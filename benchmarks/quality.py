"""Separation quality on recordings with true stems: the floor, a peer, sepkit and the ceiling."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import NamedTuple

import librosa
import numpy as np
import scipy.signal
from sklearn.decomposition import NMF, non_negative_factorization

import sepkit
from cases import Case, Stems, cases, energy, read, sdr
from common import arguments, print_table
from variations import VARIATIONS, halved, level

QUARTET = ("violin", "clarinet", "saxophone", "bassoon")
BAND = ("vocals", "drums", "bass", "other")
PITCHED = ("cello-phrase", "guit_em9", "piano", "sax-phrase", "singing-female", "trumpet-loop")
TREBLE_HZ = 4000
PERFECT = 30  # dB; a source that is alone must not lift the mean without end
Method = Callable[[Case], Stems]


def loop_cases(data: Path) -> Iterator[Case]:
    """Each drum loop under each instrument, in mono and at equal levels."""
    for names in product(("loop_breakbeat", "loop_compus"), PITCHED):
        drums, pitched = (read(data / f"solo/{name}.flac").mean(axis=0) for name in names)
        parts = {"drums": np.resize(drums, len(pitched)), "pitched": pitched}
        yield Case({name: 0.05 * x / x.std() for name, x in parts.items()}, 44_100, data, {})


def scikit_learn(case: Case) -> Stems:
    """KL NMF with 40 templates for each source, and ratio masks."""
    kl = {"solver": "mu", "beta_loss": 1, "random_state": 0}
    examples = (case.magnitudes(samples).T for samples in case.examples.values())
    Ws = [NMF(40, init="random", **kl).fit(X).components_ for X in examples]
    V, W = case.magnitudes(case.mixture), np.vstack(Ws)
    H = non_negative_factorization(V.T, H=W, n_components=len(W), update_H=False, **kl)[0]
    models = [(h @ w).T for h, w in zip(np.hsplit(H, len(Ws)), Ws, strict=True)]
    return case.masked(dict(zip(case.truth, models, strict=True)), 1)


def librosa_filters(case: Case) -> Stems:
    """REPET-SIM for the voice, and median filtering for drums and, low-passed, for bass."""
    V, hertz = case.magnitudes(case.mixture), case.stft.frequencies[:, None]
    similar = librosa.decompose.nn_filter(V, aggregate=np.median, metric="cosine", width=43)
    harmonic, percussive = librosa.decompose.hpss(V, mask=True)
    masks = {
        "vocals": (1 - np.minimum(V, similar) / (V + 1e-12)) * (hertz > 130),
        "drums": percussive,
        "bass": harmonic / (1 + (hertz / 150) ** 8),
    }
    spectra, length = case.stft.transform(case.mixture), case.mixture.shape[-1]
    stems = {name: case.stft.inverse(spectra * mask, length) for name, mask in masks.items()}
    return stems | {"other": case.mixture / len(BAND)}  # librosa has nothing better


def by_example(case: Case) -> Stems:
    return sepkit.separate(case.mixture, case.sr, examples=case.examples).sources


def denoised(case: Case) -> Stems:
    result = sepkit.separate(case.mixture, case.sr, examples={"noise": case.examples["noise"]})
    return {"speech": result.sources["rest"]}


def by_score(case: Case) -> Stems:
    result = sepkit.separate(case.mixture, case.sr, score=case.folder / "score.mid")
    return dict(zip(QUARTET, result.sources.values(), strict=True))


def four_stems(case: Case) -> Stems:
    return sepkit.separate(case.mixture, case.sr, stems="four").sources


def clustered(case: Case) -> Stems:
    found = sepkit.separate(case.mixture, case.sr, n_sources=2).sources.values()
    return {name: max(found, key=lambda x: sdr(truth, x)) for name, truth in case.truth.items()}


def scaled_mixture(case: Case) -> Stems:
    count = len(BAND) if "bass" in case.truth else len(case.truth)
    return dict.fromkeys(case.truth, case.mixture / count)


def ideal_mask(case: Case) -> Stems:
    return case.masked({name: case.magnitudes(x) for name, x in case.truth.items()}, 2)


class Task(NamedTuple):
    cases: Callable[[Path], Iterator[Case]]
    peer: Method | None
    ours: Method
    scored: tuple[str, ...] = ("all",)


def folder(kind: str) -> Callable[[Path], Iterator[Case]]:
    return lambda data: cases(data, kind)


TASKS = {
    "voices": Task(folder("voices"), scikit_learn, by_example),
    "noise": Task(folder("noise"), scikit_learn, by_example, ("speech",)),
    "noise-alone": Task(folder("noise"), None, denoised, ("speech",)),
    "bands": Task(folder("bands"), scikit_learn, by_example),
    "halves": Task(lambda data: map(halved, cases(data, "stems")), scikit_learn, by_example),
    "score": Task(folder("score"), None, by_score),
    "stems": Task(folder("stems"), librosa_filters, four_stems, BAND),
    "sources": Task(loop_cases, None, clustered),
}
VARIED = ("voices", "noise", "bands", "stems")


def treble(samples: np.ndarray, sr: int) -> np.ndarray:
    sos = scipy.signal.butter(8, TREBLE_HZ, "highpass", fs=sr, output="sos")
    return scipy.signal.sosfiltfilt(sos, samples)


def score(case: Case, stems: Stems, stem: str, in_treble: bool = False) -> float | None:
    """The mean SDR of those stems that are present."""
    names = [name for name, x in case.truth.items() if stem in (name, "all") and x.any()]
    pairs = [(case.truth[name], stems[name]) for name in names]
    if in_treble:
        pairs = [(treble(truth, case.sr), treble(found, case.sr)) for truth, found in pairs]
    return float(np.mean([min(sdr(*pair), PERFECT) for pair in pairs])) if pairs else None


def scores(every: list[Case], method: Method, stems: tuple[str, ...]) -> dict[tuple, list[float]]:
    """By (stem, whether in the treble alone), for each case that has that stem."""
    table = defaultdict(list)
    for case in every:
        found = method(case)
        for key in product(stems, (False, True)):
            if (value := score(case, found, *key)) is not None:
                table[key].append(value)
    return table


def plain_rows(data: Path, name: str) -> Iterator[list[str]]:
    task = TASKS[name]
    every, methods = list(task.cases(data)), (scaled_mixture, task.peer, task.ours, ideal_mask)
    tables = [method and scores(every, method, task.scored) for method in methods]
    for stem in task.scored:
        whole = [f"{np.median(table[stem, False]):.2f}" if table else "-" for table in tables]
        high = [f"{np.median(table[stem, True]):.1f}" if table else "-" for table in tables[1:3]]
        yield [name, stem, str(len(tables[0][stem, False])), *whole, *high]


def varied_cases(data: Path, name: str) -> Iterator[Case]:
    """Each case in a third of the variations, which take turns, as do its sources."""
    for number, case in enumerate(TASKS[name].cases(data)):
        for turn, (title, vary) in enumerate(VARIATIONS.items(), number):
            if turn % 3 == 0 and (case.examples or title != "exchanged"):
                yield vary(case, list(case.truth)[turn // 3 % len(case.truth)])


def varied(data: Path) -> None:
    def rows() -> Iterator[list[str]]:
        for name in VARIED:
            task, every = TASKS[name], list(varied_cases(data, name))
            tables = [scores(every, m, task.scored) for m in (scaled_mixture, task.peer, task.ours)]
            for stem in task.scored:
                values = [table[stem, False] for table in tables]
                spreads = [f"{np.median(x):.1f}; {np.mean(x):.1f}; {min(x):.1f}" for x in values]
                yield [name, stem, str(len(values[0])), *spreads]

    print_table(("Varied", "Stem", "Cases", "Scaled mixture", "Peer", "sepkit"), rows())


def extremes(data: Path) -> None:
    """Where a source is faint, alone or absent, and SDR over all the stems would hide the harm."""

    def gain(method: Method, case: Case, loud: str) -> float:
        case = level(20)(case, loud)
        return sdr(case.truth[loud], method(case)[loud]) - sdr(case.truth[loud], case.mixture)

    def misplaced(method: Method, case: Case, kept: tuple[str, ...]) -> float:
        case = replace(case, truth={name: x for name, x in case.truth.items() if name in kept})
        wrong = method(case)["vocals"] - case.truth.get("vocals", 0)
        return 100 * energy(wrong) / energy(case.mixture)

    talks, songs = list(cases(data, "voices")), list(cases(data, "stems"))
    piano = Case({"other": read(data / "solo/piano.flac")}, 44_100, data, {})
    measures = {
        "Of two voices 20 dB apart, the loud one's gain (dB)": (
            "voices",
            gain,
            [(case, name) for case in talks for name in case.truth],
        ),
        "A lone voice's energy outside `vocals` (%)": (
            "stems",
            misplaced,
            [(case, BAND[:1]) for case in songs if "vocals" in case.truth],
        ),
        "`vocals` in a band with no singer (%)": (
            "stems",
            misplaced,
            [(c, BAND[1:]) for c in songs],
        ),
        "`vocals` in a solo piano (%)": ("stems", misplaced, [(piano, BAND)]),
    }

    def rows() -> Iterator[list[str]]:
        for title, (name, measure, trials) in measures.items():
            methods, worst = (TASKS[name].peer, TASKS[name].ours), min if measure is gain else max
            values = [[measure(method, *trial) for trial in trials] for method in methods]
            yield [title, *(f"{np.median(x):.1f} ({worst(x):.1f})" for x in values)]

    print_table(("Median (worst)", "Peer", "sepkit"), rows())


def blind(data: Path) -> None:
    """Eight blind components, each given to the true stem that it is most like."""

    def best_grouping(case: Case, settings: dict) -> float:
        found = np.array(list(sepkit.separate(case.mixture, case.sr, **settings).sources.values()))
        truths = np.array(list(case.truth.values()))
        owners = np.einsum("tcn,kcn->tk", truths, found).argmax(axis=0)
        return np.mean(
            [sdr(truth, found[owners == i].sum(axis=0)) for i, truth in enumerate(truths)]
        )

    every = [*cases(data, "stems"), *cases(data, "score")]
    trials = {
        "The defaults": {},
        **{f"beta {beta}": {"beta": beta} for beta in (0, 0.5, 1.5)},
        **{f"Sparsity {sparsity}": {"sparsity": sparsity} for sparsity in (0, 0.1)},
        **{f"A window of {size} samples": {"n_fft": size} for size in (2048, 8192)},
    }
    results = (
        [title, f"{np.median([best_grouping(case, settings) for case in every]):.2f}"]
        for title, settings in trials.items()
    )
    print_table(("Blind settings", "SDR"), results)


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # scikit-learn stops at its 200 iterations
    others = {part.__name__: part for part in (extremes, varied, blind)}
    chosen = arguments(__doc__, [*TASKS, *others]).parse_args()
    header = ("Task", "Stem", "Cases", "Scaled mixture", "Peer", "sepkit", "Ideal mask")
    plain = (row for name in chosen.only if name in TASKS for row in plain_rows(chosen.data, name))
    print_table((*header, "Treble: peer", "Treble: sepkit"), plain)
    for name in filter(others.get, chosen.only):
        others[name](chosen.data)
