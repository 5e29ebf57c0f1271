import contextlib
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pytest
import soundfile
import typer

import sepkit
from sepkit.audio import FORMATS
from sepkit.cli import app
from support import ROOT, SEPKIT, SOLVERS, SR, manifest, play, python, refusal, run, spawn, tune


def test_separate_prints_a_table_and_where_the_files_are(song):
    result = spawn("separate", "song.wav", "-k", 3)
    assert (result.returncode, result.stderr) == (0, "")
    rows = [line.split() for line in result.stdout.splitlines()]
    assert [(row[0], row[4], row[3]) for row in rows[1:4]] == [
        ("01.wav", "A3", "pitched"),
        ("02.wav", "E4", "pitched"),
        ("03.wav", "A#4", "pitched"),
    ]
    assert rows[-1][-1] == os.path.join("separated", "song")


def test_every_flag_reaches_the_pipeline(song):
    settings = {
        "solver": "lagrangian-l1",
        "beta": 0.5,
        "alpha": 0.2,
        "seed": 3,
        "max_iter": 4,
        "tol": 0.001,
        "frontend": "power",
        "n_fft": 256,
        "hop_length": 100,
        "window": "hamming",
        "mask_power": 1.5,
        "start": 0.5,
        "duration": 1,
    }
    flags = [
        word for name, value in settings.items() for word in (f"--{name.replace('_', '-')}", value)
    ]
    (track,) = json.loads(run("separate", "song.wav", "--json", "--threads", 1, *flags).out)[
        "tracks"
    ]
    assert settings.items() <= manifest(track["folder"])["settings"].items()
    assert track["sources"] == manifest(track["folder"])["sources"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("-k 1000000", "1 to 256"),
        ("-k many", "auto"),
        ("--n-fft 0", "4 to 131072"),
        ("--n-fft 512 --hop-length 600", "8 to 512"),
        ("--hop-length 5000", "12 to 768"),
        ("--beta nan", "-20 to 20"),
        ("--beta x", "--beta"),
        ("--sparsity 1 --alpha 1", "only one"),
        ("--solver nope", "mm-log"),
        ("--frontend nope", "mel"),
        ("--window nope", "hann"),
        ("--mask-power 0", "0.1 to 16"),
        ("--seed -1", "seed"),
        ("--format aac", "flac"),
        ("--format flac --bit-depth 32", "cannot hold"),
        ("--start soon", "1:02.5"),
        ("--duration 0", "duration"),
        ("--stems five", "four"),
        ("--example noise", "NAME=PATH"),
        ("--example a=@2-1", "end after"),
        ("--example rest=@0-1", "remainder"),
        ("--mark a=1-2@1.2.3-400", "cough=12.3-12.9"),
        ("--format input", "is for a mix"),
        ("--rest", "examples"),
        ("-j 0", "jobs"),
        ("--bogus", "separate --help"),
    ],
)
def test_a_wrong_call_gets_one_line_and_writes_nothing(song, options, message):
    assert message in refusal(2, "separate", "song.wav", *options.split())
    assert os.listdir() == ["song.wav"]


def test_version_and_plugins():
    assert run("--version").out == f"sepkit {sepkit.__version__}\n"
    listed = json.loads(run("plugins", "--json").out)
    assert set(SOLVERS) <= {solver["name"] for solver in listed["factorizers"]}
    assert all(name in run("plugins").out for name in [*SOLVERS, "stft", "power", "mel"])


@pytest.mark.parametrize("name", typer.main.get_command(app).commands)
def test_help_has_a_heading_for_each_option_and_names_every_format(name):
    text = run(name, "--help").out
    assert text.split("\nHelp:\n")[1].strip() == "-h, --help  Show this message and exit."
    if "--format FORMAT" in text:  # of audio
        assert set(FORMATS) <= set(re.findall(r"\w+", text.split("--format")[1].split("--bit")[0]))


def test_help_imports_nothing_heavy():
    loaded = python("import sys; from sepkit.cli import _run; _run(); print(*sys.modules)").stdout
    assert "remix" in loaded and not {"numpy", "rich", "pluggy"} & set(loaded.split())


def test_a_plain_run_imports_none_of_scipy_s_slow_parts():
    loaded = python("import sys, sepkit.api.batch.files; print(*sys.modules)").stdout.split()
    assert "sepkit.api.registry" in loaded
    assert not {"scipy.special", "scipy.ndimage", "scipy.fft", "scipy.signal"} & set(loaded)


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_a_terminal_gets_progress_bars_and_json_stays_clean(song):
    ours, theirs = os.openpty()
    command, shown = [*SEPKIT, "separate", "song.wav", "--json"], b""
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=theirs, env=os.environ | {"TERM": "xterm"}
    ) as process:
        os.close(theirs)
        with contextlib.suppress(OSError), open(ours, "rb", buffering=0) as terminal:
            while chunk := terminal.read(4096):
                shown += chunk
        assert json.load(process.stdout)["done"] == 1
    assert b"writing stems" in shown


@pytest.mark.parametrize(
    ("take", "command"),
    [
        ("noisy", "denoise 'a b.flac'"),
        ("kit", "separate 'a b.flac' --stems kit"),
        ("sung", "transcribe 'a b.flac'"),
    ],
)
def test_a_plain_run_names_the_next_command(take, command):
    shutil.copy(ROOT / f"examples/takes/{take}.flac", "a b.flac")
    assert run("separate", "a b.flac", "--duration", 4).out.endswith(f"  sepkit {command}\n")


def test_only_a_plain_run_says_how_to_get_vocals():
    soundfile.write("song.wav", tune() + np.random.default_rng(0).normal(0, 0.05, 3 * SR), SR)
    assert run("separate", "song.wav").out.splitlines()[-1].endswith("--stems four")
    for words in (["-k", 2], ["--json"], ["--stems", "harmonic"]):
        assert "--stems four" not in run("separate", "song.wav", *words).out


def test_the_table_says_how_each_component_sounds_and_when():
    low, high = play([(45, 0, 6)], 6, decay=0), play([(81, 4.1, 0.8)], 6, decay=0)
    soundfile.write("two.wav", low + high, SR)
    _, first, second, *_ = run("separate", "two.wav", "-k", 2).out.splitlines()
    assert "low, pitched" in first and "throughout" in first
    assert "middle, pitched" in second and "of the time, 0:04-0:0" in second
