"""Signals with known parts, and ways to run the command line."""

import io
import json
import os
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import soundfile

from sepkit import cli

SR = 8000
DRUM_SR = 32_000
ROOT = Path(__file__).parent.parent
DEMO = ROOT / "examples" / "demo.flac"
SEPKIT = [sys.executable, "-m", "sepkit"]
SOLVERS = [
    f"{way}-{penalty}" for way in ("mm", "heuristic", "lagrangian") for penalty in ("l1", "log")
]


def note(pitch, seconds, sr=SR, decay=3.0, slope=1.0):
    t = np.arange(round(seconds * sr)) / sr
    f0 = 440 * 2 ** ((pitch - 69) / 12)
    partials = sum(
        np.sin(2 * np.pi * f0 * n * t) / n**slope for n in range(1, 6) if n * f0 < sr / 2
    )
    return 0.15 * partials * np.exp(-decay * t) * np.minimum(1, np.minimum(t, seconds - t) / 0.01)


def play(notes, seconds, sr=SR, **timbre):
    """`notes` are (pitch, start, length)."""
    samples = np.zeros(round(seconds * sr))
    for pitch, start, length in notes:
        sound = note(pitch, length, sr, **timbre)
        samples[round(start * sr) :][: len(sound)] += sound
    return samples


def parts(pitches=(57, 64, 70), sr=SR):
    """A track for each pitch. They sound alone, then in pairs."""
    count = len(pitches)
    beats = [(i, count + i, count + (i + 1) % count) for i in range(count)]
    return np.array(
        [
            play([(p, b / 2, 0.5) for b in set(own)], count, sr)
            for p, own in zip(pitches, beats, strict=True)
        ]
    )


def tune(sr=SR):
    return parts(sr=sr).sum(axis=0)


def hits(seconds, sr=SR, every=0.31, seed=0):
    t = np.arange(round(seconds * sr)) / sr
    return 0.3 * np.random.default_rng(seed).normal(size=len(t)) * np.exp(-50 * (t % every))


def beat():
    """Four seconds of a kick, a snare and a hi-hat, and when each is struck."""
    t, rng = np.arange(DRUM_SR // 4) / DRUM_SR, np.random.default_rng(0)
    rattle = np.convolve(rng.normal(size=len(t)), np.ones(4) / 4, "same")
    sounds = {
        "kick": 0.5 * np.sin(2 * np.pi * (50 * t + 1 - np.exp(-t / 0.02))) * np.exp(-t / 0.06),
        "snare": 0.25 * (np.sin(2 * np.pi * 230 * t) + rattle) * np.exp(-t / 0.05),
        "hihat": 0.03 * np.diff(rng.normal(size=len(t) + 2), 2) * np.exp(-t / 0.03),
    }
    times = {piece: np.arange(0.1, 3.7, 1) for piece in sounds}
    times |= {"snare": times["snare"] + 0.5, "hihat": np.delete(np.arange(0.1, 3.7, 0.25), [2, 10])}
    parts = {piece: np.zeros(4 * DRUM_SR) for piece in sounds}
    for piece, sound in sounds.items():
        for time in times[piece]:
            parts[piece][round(time * DRUM_SR) :][: len(t)] += sound
    return parts, times


def matrix(seed=0, shape=(30, 45), rank=4):
    rng = np.random.default_rng(seed)
    clean = rng.gamma(1, size=(shape[0], rank)) @ rng.gamma(0.6, size=(rank, shape[1]))
    return clean * rng.gamma(20, 1 / 20, shape) + 0.01


def sdr(truth, estimate):
    return 10 * np.log10(np.sum(truth**2) / np.sum((truth - estimate) ** 2))


def manifest(folder):
    return json.loads((Path(folder) / "separation.json").read_text())


def stems(folder):
    """(sources, channels, samples), read without sepkit."""
    paths = [Path(folder) / entry["file"] for entry in manifest(folder)["sources"]]
    return np.array([soundfile.read(os.fsencode(path), always_2d=True)[0].T for path in paths])


def snapshot(folder):
    return {p.relative_to(folder): p.read_bytes() for p in Path(folder).rglob("*") if p.is_file()}


def run(*arguments):
    """The command line in this process. An error that would print a traceback fails the test."""
    out, err = io.StringIO(), io.StringIO()
    argv = ["sepkit", *map(str, arguments)]
    with patch.object(sys, "argv", argv), redirect_stdout(out), redirect_stderr(err):
        status = cli._run()
    assert "unexpectedly" not in err.getvalue()
    return SimpleNamespace(status=status, out=out.getvalue(), err=err.getvalue())


def spawn(*arguments, command=SEPKIT, env=None, **options):
    return subprocess.run(
        [*command, *map(str, arguments)],
        capture_output=True,
        encoding="utf-8",
        env=os.environ | (env or {}),
        timeout=300,
        **options,
    )


def python(code, **options):
    result = spawn("-c", code, command=[sys.executable], **options)
    assert result.returncode == 0, result.stderr
    return result


def refusal(status, *arguments):
    """The one line with which the command refuses."""
    result = run(*arguments)
    assert result.status == status, result.err
    (line,) = result.err.splitlines()
    assert line.startswith("error: ")
    return line


def install_plugin(name, code):
    """A package in `site/`, as pip would leave it. Returns the environment that finds it."""
    info = Path("site", f"{name}-1.0.dist-info")
    info.mkdir(parents=True)
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(f"[sepkit]\n{name} = {name}\n")
    Path("site", f"{name}.py").write_text(code)
    return {"PYTHONPATH": str(Path("site").absolute())}
