"""sepkit's speed and memory beside its peers', from the same start and in the same run."""

import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from sys import executable
from typing import Any

import numpy as np
import scipy.sparse
import soundfile
from sklearn.decomposition import non_negative_factorization

import sepkit
from common import SEPKIT, SONG, arguments, measure, print_table, write_song

K, FRAMES, ROUNDS, LAGS = 32, 8000, 4, 8
Factors = tuple[np.ndarray, np.ndarray]
Solver = Callable[[Any, Factors, float, int], Factors]


def spectrogram(data: Path) -> np.ndarray:
    samples, sr = soundfile.read(data / SONG, dtype="float32")
    stft = sepkit.frontends.STFT(sr, n_fft=4096)
    V = stft.features(stft.transform(samples.T))[:, :FRAMES]
    return np.ascontiguousarray(V + 1e-6 * V.mean())  # scikit-learn refuses zeros at beta = 0


def start(V: Any, n_components: int = K) -> Factors:
    rng, size = np.random.default_rng(0), np.sqrt(V.mean() / n_components)
    shapes = ((V.shape[0], n_components), (n_components, V.shape[1]))
    W, H = (np.abs(rng.normal(0, size, shape)).astype(V.dtype) for shape in shapes)
    return W, H


def ours(V: Any, begin: Factors, beta: float, n_iter: int, **more: Any) -> Factors:
    W, H = begin
    result = sepkit.factorize(V, len(H), W=W, H=H, beta=beta, max_iter=n_iter, tol=0, **more)
    return result.W, result.H


def scikit(V: Any, begin: Factors, beta: float, n_iter: int, solver: str = "mu") -> Factors:
    W, H = (X.copy() for X in begin)
    options = {"init": "custom", "solver": solver, "beta_loss": beta, "max_iter": n_iter, "tol": 0}
    return non_negative_factorization(V, W, H, len(H), **options)[:2]


def torchnmf(V: Any, begin: Factors, beta: float, n_iter: int) -> Factors:
    import torch
    from torchnmf.nmf import NMF

    model = NMF(W=torch.tensor(begin[1].T.copy()), H=torch.tensor(begin[0]))
    model.to(torch.tensor(begin[0]).dtype).fit(torch.from_numpy(V), beta, -np.inf, n_iter)
    return model.H.detach().numpy(), model.W.detach().numpy().T


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    time.sleep(0.3)  # BLAS's threads spin for a while after their last job
    begin = time.perf_counter()
    result = work()
    return time.perf_counter() - begin, result


def iteration_times(*runs: tuple[Solver, Any, float, int, int]) -> list[float]:
    """Seconds an iteration for each (solver, V, beta, K, iterations).

    Each is the best long run less the best single iteration. They take turns, so that a busy
    spell on the machine falls on all alike.
    """
    works = [
        [partial(solver, V, start(V, k), beta, n) for n in (1, n_iter + 1)]
        for solver, V, beta, k, n_iter in runs
    ]
    rounds = [[[timed(work)[0] for work in pair] for pair in works] for _ in range(ROUNDS)]
    short, long = np.min(rounds, axis=0).T
    return list((long - short) / [run[-1] for run in runs])


def sgemm_rate() -> float:
    A = np.ones((3000, 3000), np.float32)
    return 2 * len(A) ** 3 / min(timed(lambda: A @ A)[0] for _ in range(5))


def iterations(data: Path) -> None:
    song, rate = spectrogram(data), sgemm_rate()
    counts = scipy.sparse.load_npz(data / "matrices/lastfm_playcounts.npz").astype(np.float32)
    cases = [("float32", song, beta, K) for beta in (0, 0.5, 1, 1.3, 2)]
    cases += [("float64", song.astype(np.float64), beta, K) for beta in (0, 0.5, 1)]

    def rows() -> Iterator[list[str]]:
        for name, V, beta, k in [("play counts", counts, 1, 50), *cases]:
            runs = [(ours, V, beta, k, 50), (scikit, V, beta, k, 10)]
            if find_spec("torchnmf") and V is not counts:
                runs.append((torchnmf, V, beta, k, 5))
            own, *peers = iteration_times(*runs)
            work = {1: 8, 2: 4}.get(beta, 12) * song.size * k * V.dtype.itemsize / 4
            times = [f"{1e3 * t:.0f}" for t in (own, *peers)] + ["-"] * (2 - len(peers))
            share = "-" if V is counts else f"{work / own / rate:.0%}"
            yield [name, f"{beta:g}", *times, f"{min(peers) / own:.1f}", share]

    print(f"\nsgemm runs at {rate / 1e9:.0f} GFLOP/s.")
    header = ("Matrix", "beta", "sepkit (ms)", "scikit-learn", "torchnmf", "Times faster")
    print_table([*header, "Of sgemm's rate"], rows())


def fits(data: Path) -> None:
    V = spectrogram(data)

    def row(beta: float, peer: str) -> list[str]:
        begin, reached = start(V), []
        peer_time, (W, H) = timed(lambda: scikit(V, begin, beta, 200, peer))
        goal = sepkit.divergence(V, W @ H, beta, kappa=1e-9 * float(V.mean()))

        def has_arrived(result: sepkit.Factorization) -> bool:
            reached.append(result.objective[-1] <= goal)
            return reached[-1]

        solve = partial(ours, V, begin, beta, alpha=0, solver="hals" if peer == "cd" else "mm-log")
        solve(1)
        own_time = min(timed(lambda: solve(1000, callback=has_arrived))[0] for _ in range(ROUNDS))
        ratio = f"{peer_time / own_time:.1f}" if reached[-1] else "not reached"
        return [
            f"{beta:g}",
            peer,
            f"{peer_time:.1f}",
            f"{own_time:.2f}",
            str(len(reached) // ROUNDS),
            ratio,
        ]

    cases = [(0, "mu"), (0.5, "mu"), (1, "mu"), (2, "mu"), (2, "cd")]
    header = ("beta", "Peer", "Its 200 iterations (s)", "sepkit (s)", "Iterations", "Times faster")
    print_table(header, (row(*case) for case in cases))


def solvers(data: Path) -> None:
    V = spectrogram(data)

    def row(beta: float) -> list[str]:
        names = ("mm-log", "heuristic-log", "lagrangian-log")
        mm, *others = iteration_times(*((partial(ours, solver=n), V, beta, K, 30) for n in names))
        return [f"{beta:g}", *(f"{other / mm:.2f}" for other in others)]

    print_table(("beta", "Heuristic / MM", "Lagrangian / MM"), map(row, (0, 0.5, 1, 2)))


def growth(data: Path) -> None:
    V = spectrogram(data)

    def row(n: int, k: int) -> list[str]:
        other = np.tile(V, 4)[:, :n].copy()
        base, seconds = iteration_times((ours, V, 1, K, 30), (ours, other, 1, k, 30))
        return [str(n), str(k), f"{n * k / (FRAMES * K):.2f}", f"{seconds / base:.2f}"]

    sizes = [(2000, K), (32_000, K), (FRAMES, 3), (FRAMES, 8), (FRAMES, 128)]
    print_table(("N", "K", "Relative N K", "Relative time"), (row(*size) for size in sizes))


def torchnmf_lags(V: Any, begin: Factors, beta: float, n_iter: int) -> Factors:
    import torch
    from torchnmf.nmf import NMFD

    model = NMFD((1, *V.shape), rank=len(begin[1]), T=LAGS)
    model.fit(torch.from_numpy(V)[None], beta, -np.inf, n_iter)
    return model.W.detach().numpy(), model.H.detach().numpy()


def lags(data: Path) -> None:
    def with_lags(V: Any, begin: Factors, beta: float, n_iter: int) -> Factors:
        return ours(V, (np.tile(begin[0], (LAGS, 1)), begin[1]), beta, n_iter, lags=LAGS)

    V = np.ascontiguousarray(spectrogram(data)[:1025, :4049])
    runs = {
        "8 components of 8 lags": (with_lags, V, 1, 8, 50),
        "64 plain components": (ours, V, 1, 8 * LAGS, 50),
        "torchnmf's NMFD, 8 of 8": (torchnmf_lags, V, 1, 8, 5),
    }
    times = iteration_times(*runs.values())
    rows = ([n, f"{1e3 * t:.1f}", f"{t / times[0]:.2f}"] for n, t in zip(runs, times, strict=True))
    print_table(("An iteration of", "ms", "Relative time"), rows)


def whole_run(data: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        song = write_song(data, Path(folder) / "song.wav", 4)
        script = Path(__file__).with_name("usual_script.py")
        pairs = {
            "`sepkit separate`, 4 minutes": (
                [*SEPKIT, "separate", song, "-o", folder],
                [executable, script, song, folder],
            ),
            "`sepkit --help`": ([*SEPKIT, "--help"], [executable, "-c", "import typer, numpy"]),
        }

        def row(name: str) -> list[str]:
            rounds = [[measure(*command) for command in pairs[name]] for _ in range(3)]
            own, peer = map(min, zip(*rounds, strict=True))
            both = [f"{seconds:.2f} s, {peak:.0f} MiB" for seconds, peak in (own, peer)]
            return [name, *both, f"{peer[0] / own[0]:.1f}", f"{own[1] / peer[1]:.2f}"]

        print_table(("Process", "sepkit", "Peer", "Times faster", "Memory ratio"), map(row, pairs))


def first_run(data: Path) -> None:
    """What each command spends on compiling, with nothing in the cache."""
    with tempfile.TemporaryDirectory() as folder:
        song = write_song(data, Path(folder, "song.wav"), 4)
        samples, sr = soundfile.read(song, dtype="float32")
        near, far = Path(folder, "near.wav"), Path(folder, "far.wav")
        other, heard = samples[::-1], np.roll(samples, sr // 200, axis=0)
        soundfile.write(near, 0.7 * other + 0.2 * heard, sr)
        soundfile.write(far, 0.7 * samples + 0.2 * np.roll(other, sr // 200, axis=0), sr)
        commands = {
            "`separate`": ["separate", song],
            "`--stems four`": ["separate", song, "--stems=four"],
            "`--stems kit`": ["separate", song, "--stems=kit"],
            "`--sources 2`": ["separate", song, "--sources=2"],
            "`--track`": ["separate", near, f"--track=song={song}"],
            "A mark": ["separate", song, "--mark=a=9-10", "--remove=a"],
            "`denoise`": ["denoise", song],
            "`debleed`": ["debleed", near, far],
            "`transcribe`": ["transcribe", song],
        }

        def run(name: str, cache: str) -> float:
            with tempfile.TemporaryDirectory() as output:
                words = [*SEPKIT, *commands[name], "-o", f"{output}/"]
                return measure("env", f"NUMBA_CACHE_DIR={cache}", *words)[0]

        def first_and_later(name: str) -> list[float]:
            with tempfile.TemporaryDirectory() as cache:
                return [run(name, cache), run(name, cache)]

        def row(name: str) -> list[str]:
            first, later = np.min([first_and_later(name) for _ in range(2)], axis=0)
            return [name, *(f"{seconds:.1f}" for seconds in (first, later, first - later))]

        print_table(("4 minutes", "First run (s)", "A later run", "Difference"), map(row, commands))


def lengths(data: Path) -> None:
    commands = {
        "`separate`": ["separate"],
        "`--stems four`": ["separate", "--stems", "four"],
        "Two examples": ["separate", "--example=a=@10-20", "--example=b=@60-70"],
        "`denoise`": ["denoise"],
        "`--noise`": ["separate", "--noise=@0-2"],
        "Three marks": [
            "separate",
            *(f"--mark=a={at}-{at + 1}" for at in (9, 99, 199)),
            "--remove=a",
        ],
    }

    def rows() -> Iterator[list[str]]:
        with tempfile.TemporaryDirectory() as folder:
            songs = [write_song(data, Path(folder, f"{m}.wav"), m) for m in (4, 40)]
            for name, words in commands.items():
                with tempfile.TemporaryDirectory() as output:
                    measure(*SEPKIT, *words, songs[0], "-o", f"{output}/first/")  # it may compile
                    short, long = (
                        measure(*SEPKIT, *words, song, "-o", f"{output}/") for song in songs
                    )
                both = [f"{seconds:.1f} s, {peak:.0f} MiB" for seconds, peak in (short, long)]
                yield [name, *both, f"{long[0] / short[0]:.1f}"]

    print_table(("", "4 minutes", "40 minutes", "Times as long"), rows())


def blocks(data: Path) -> None:
    def row(path: Path) -> list[str]:
        samples, sr = soundfile.read(path, dtype="float32")
        stft, result = sepkit.frontends.STFT(sr), sepkit.separate(samples.T, sr)
        V = stft.features(stft.transform(samples.T))
        same = {name: result.settings[name] for name in ("beta", "sparsity", "max_iter", "tol")}
        pair = (result.factorization, sepkit.factorize(V, 8, **same))
        by_blocks, whole = (sepkit.divergence(V, fit.model(), kappa=fit.kappa) for fit in pair)
        return [path.name, str(V.shape[1]), f"{by_blocks / whole:.3f}"]

    songs = [
        path for path in sorted((data / "songs").iterdir()) if soundfile.info(path).duration > 100
    ]
    print_table(("Song", "Frames", "Divergence, block-wise / whole"), map(row, songs))


PARTS = {
    f.__name__: f
    for f in (iterations, fits, solvers, growth, lags, whole_run, first_run, lengths, blocks)
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")  # the peers are stopped before they converge
    chosen = arguments(__doc__, PARTS).parse_args()
    for part in chosen.only:
        PARTS[part](chosen.data)
