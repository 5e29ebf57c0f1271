"""What the benchmarks share: their data folder, measured processes, and tables."""

import argparse
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np
import soundfile

SEPKIT = [sys.executable, "-m", "sepkit"]
SONG = "songs/feelings.mp3"


def arguments(description: str | None, parts: Iterable[str]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", type=Path, help="the data folder; see docs/quality.md")
    parser.add_argument("--only", nargs="+", choices=list(parts), default=list(parts))
    return parser


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Markdown, a row at a time as each is measured."""
    print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)


def write_song(data: Path, path: Path, minutes: float, sr: int = 44_100) -> Path:
    """The song as 16-bit stereo WAV, repeated or cut to this length, and played at this rate."""
    samples, _ = soundfile.read(data / SONG, dtype="float32")
    total = round(60 * minutes * sr)
    with soundfile.SoundFile(path, "w", sr, 2, "PCM_16") as file:
        for start in range(0, total, len(samples)):
            file.write(np.clip(samples[: total - start], -1, 1))
    return path


def measure(*command: object) -> tuple[float, float]:
    """The seconds and peak MiB of a whole process.

    It is started from a small go-between, as a child's peak begins at its parent's size.
    """
    script = (
        "import resource, subprocess, sys, time; start = time.perf_counter();"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
        "print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    os.sync()  # or the last run's files would be written during this one
    output = subprocess.check_output([sys.executable, "-c", script, *map(str, command)])
    seconds, peak = map(float, output.split())
    return seconds, peak / (2**20 if sys.platform == "darwin" else 2**10)


def best_time(function: Callable[..., object], *arguments: object) -> float:
    times = []
    for _ in range(3):
        start = time.perf_counter()
        function(*arguments)
        times.append(time.perf_counter() - start)
    return min(times)
