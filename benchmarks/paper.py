"""The experiments of Marmin, Goulart and Févotte: the descent figure and both tables."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse
import soundfile

import sepkit
from common import arguments, print_table

PAPER = {"init": "half-normal", "stopping": "paper", "accelerate": False, "epsilon": 0.01}
METHODS = ("lagrangian", "heuristic", "mm")
# The matrix, K, beta, and alpha for l1 and for log.
EXPERIMENTS = [
    ("olivetti", 10, 1, 0.01, 5),
    ("spectrogram", 10, 0, 600, 0.5),
    ("spectrogram", 10, 0.5, 5, 5),
    ("playcounts", 50, 1, 5000, 0.5),
    ("moffett", 3, 1.3, 1000, 0.5),
    ("moffett", 3, 2, 0.05, 0.02),
]


def matrix(data: Path, name: str) -> Any:
    if name == "playcounts":
        return scipy.sparse.load_npz(data / "matrices/lastfm_playcounts.npz")
    if name == "spectrogram":
        samples, sr = soundfile.read(data / "songs/vibe-ace.ogg", frames=5 * 44_100)
        stft = sepkit.frontends.STFT(sr, n_fft=1024, hop_length=512, window="hamming")
        return stft.features(stft.transform(samples.mean(axis=1)))
    return np.load(data / f"matrices/{name}.npz")["V"]


def descent(picture: Path) -> None:
    V = np.abs(np.random.default_rng(0).normal(0, 5, (50, 40)))
    figure, axes = plt.subplots(figsize=(6, 3.2), layout="constrained")
    for solver in ("mm-l1", "heuristic-l1"):
        result = sepkit.factorize(
            V, 3, solver=solver, beta=-0.5, alpha=5, max_iter=100, tol=0, **PAPER
        )
        axes.plot(result.objective / V.size, label=solver)
    axes.set(xlabel="Iteration", ylabel="Objective per entry", yscale="log")
    axes.legend()
    figure.savefig(picture, dpi=110)


def table(data: Path, penalty: str, names: list[str], n_starts: int) -> Iterator[list[str]]:
    for name, K, beta, *alphas in EXPERIMENTS:
        if name not in names:
            continue
        solvers = [f"{method}-{penalty}" for method in METHODS]
        settings = {"beta": beta, "alpha": alphas[penalty == "log"], "max_iter": 5000, "tol": 1e-5}
        comparison = sepkit.compare(
            matrix(data, name),
            K,
            solvers=solvers,
            n_starts=n_starts,
            kernel="fused",
            **settings,
            **PAPER,
        )
        for row in comparison.summary():
            cells = (
                ("objective", ".4g", ".0e"),
                ("seconds", ".2f", ".2f"),
                ("iterations", ".0f", ".0f"),
            )
            figures = [f"{row[key]['mean']:{a}} ({row[key]['std']:{b}})" for key, a, b in cells]
            yield [name, f"{beta:g}", row["solver"], *figures]


def cautions(data: Path) -> Iterator[list[str]]:
    """What each penalty does to the activations of real audio."""
    V = matrix(data, "spectrogram")
    trials = [("mm-l1", 0), ("mm-l1", 1), ("mm-log", 0.01), ("mm-log", 0.1), ("mm-log", 0.5)]
    for beta in (1, 0.5):
        for solver, sparsity in trials:
            H = sepkit.factorize(V, 10, solver=solver, beta=beta, sparsity=sparsity).H
            figures = [f"{np.mean(1e-3 * H.mean() > H):.0%}", f"{H.sum() / V.sum():.0%}"]
            yield [f"{beta:g}", solver, f"{sparsity:g}", *figures, f"{sepkit.sparseness(H):.3f}"]


if __name__ == "__main__":
    parser = arguments(__doc__, dict.fromkeys(name for name, *_ in EXPERIMENTS))
    parser.add_argument("--starts", type=int, default=5)
    parser.add_argument("--figure", type=Path, default="descent.png")
    chosen = parser.parse_args()
    descent(chosen.figure)
    for penalty in ("l1", "log"):
        header = ("Matrix", "beta", "Solver", "Objective per entry", "Seconds", "Iterations")
        print_table(header, table(chosen.data, penalty, chosen.only, chosen.starts))
    header = ("beta", "Solver", "Sparsity", "H switched off", "Mass kept", "Sparseness")
    print_table(header, cautions(chosen.data))
