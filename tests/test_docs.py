"""The manual's examples, the docstrings' and the scripts in examples/ all run."""

import doctest
import importlib
import inspect
import os
import re
import runpy
import shutil
import sys
from pathlib import Path

import mido
import numpy as np
import pytest
import soundfile

import make_api
import sepkit
from support import DEMO, ROOT, SR, manifest, play, python, run, sdr, spawn

PUBLIC = dict(make_api.public_items())
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]
# A block marked sh or python is run. One marked shell sets up a machine or takes many minutes.
BLOCK = re.compile(r"^```(\w+)(?: title=(\S+))?\n(.*?)^```", re.MULTILINE | re.DOTALL)


def page_text(name):
    return (ROOT / "docs" / name).read_text("utf-8")


@pytest.mark.skipif(os.name != "posix", reason="the examples are for a POSIX shell")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_works_word_for_word(page, tmp_path):
    text, script = page.read_text("utf-8"), []
    for link in re.findall(r"\]\(([^)#]+)", text):
        assert (page.parent / link).exists()
    shutil.copytree(ROOT / "examples", "examples")
    # What a page installs goes to a folder of its own, built with the tools that are here.
    env = {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "PYTHONPATH": str(tmp_path / "site"),
        "PIP_TARGET": str(tmp_path / "site"),
        "PIP_NO_DEPS": "1",
        "PIP_NO_INDEX": "1",
        "PIP_NO_BUILD_ISOLATION": "0",  # pip reads this backwards
        "MPLBACKEND": "Agg",
    }
    for language, title, code in BLOCK.findall(text):
        if title:
            assert code == (ROOT / "examples" / title).read_text("utf-8")
            Path(title).parent.mkdir(parents=True, exist_ok=True)
            Path(title).write_text(code, "utf-8")
        elif language == "sh":
            result = spawn("-ec", code, command=["bash"], env=env)
            assert result.returncode == 0, result.stderr
        elif language == "python":
            script.append(code)
    if script:
        python("\n".join(script), env=env)
    if page.name == "README.md":
        check_the_takes_show_their_points()
    if page.name == "guides.md":
        assert manifest("separated/wide")["settings"]["width"] == 0.4
    if page.name == "plugins.md":
        assert manifest("separated/demo")["settings"]["options"] == {"passes": 4}


def check_the_takes_show_their_points():
    takes = runpy.run_path("examples/make_demo.py")["takes"](soundfile.read(DEMO)[0])
    results = {"noisy": "clean", "cough": "mended", "host": "podcast/host"}
    results |= {"guest": "podcast/guest", "over-music": "talk", "song": "karaoke"}
    for take, result in (results | {"kit": "separated/kit/snare"}).items():
        (wanted, rest), (path,) = takes[take], Path("examples/takes").glob(f"{result}.*")
        assert sdr(wanted, soundfile.read(path)[0]) > sdr(wanted, wanted + rest) + 5, take
    sung = [own.note for own in mido.MidiFile("examples/takes/sung.mid") if own.type == "note_on"]
    assert sung == [64, 67, 65, 62, 65, 62, 64, 60]


def test_docstrings():
    paths = [path for path in (ROOT / "sepkit").rglob("*.py") if ">>>" in path.read_text("utf-8")]
    assert paths
    for path in paths:
        name = ".".join(path.relative_to(ROOT).with_suffix("").parts)
        assert doctest.testmod(importlib.import_module(name)).failed == 0


def test_the_api_page_is_up_to_date():
    assert page_text("api.md") == make_api.page(), "run python docs/make_api.py"


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_numpydoc(name):
    item = PUBLIC[name]
    text = inspect.getdoc(item) or ""
    assert text.partition("\n")[0].endswith(".")
    if (parameters := make_api.parameters_of(item)) is None:
        return
    described = re.findall(r"^([\w, *]+?)(?: : .*)?\n {4}\S", text, re.MULTILINE)
    names = {word.strip("* ") for line in described for word in line.split(",")}
    assert {parameter.name for parameter in parameters} <= names
    if not inspect.isclass(item) and inspect.signature(item).return_annotation is not None:
        assert "Returns\n---" in text
    if name.startswith("sepkit."):
        assert ">>>" in text


def test_every_hook_name_and_flag_is_documented():
    for_plugins = page_text("plugins.md") + page_text("guides.md")
    assert all(n in for_plugins for n in dir(sepkit.plugin) if n.startswith("sepkit_"))
    assert [n for n in sepkit.plugin.__all__ if n not in for_plugins] == []
    assert [n for n in sepkit.__all__ if n not in page_text("python.md")] == []
    for command in (
        "separate",
        "denoise",
        "transcribe",
        "learn",
        "remix",
        "report",
        "evaluate",
        "compare",
        "plugins",
    ):
        flags = set(re.findall(r"--[a-z][a-z-]+", run(command, "--help").out))
        assert flags and flags <= set(re.findall(r"--[a-z][a-z-]+", page_text("command-line.md")))


def example(name, *arguments):
    result = spawn(ROOT / "examples" / name, *arguments, command=[sys.executable])
    assert result.returncode == 0, result.stderr
    return result.stdout


def test_the_demo_is_what_its_script_makes():
    example("make_demo.py", ".")
    for path in Path().rglob("*.flac"):
        made, kept = (soundfile.read(own)[0] for own in (path, DEMO.parent / path))
        np.testing.assert_allclose(made, kept, atol=1e-4)
    parts = [soundfile.read(path)[0] for path in (DEMO.parent / "demo-parts").iterdir()]
    np.testing.assert_array_equal(sum(parts), soundfile.read(DEMO)[0])


def test_piano_notes():
    soundfile.write(
        "piano.wav", play([(p, i / 2, 0.45) for i, p in enumerate([60, 64, 67, 64, 60])], 3), SR
    )
    rows = [line.split() for line in example("piano_notes.py", "piano.wav", "a.png").splitlines()]
    assert [row[2] for row in rows] == ["C4", "E4", "G4", "E4", "C4"]
    assert [float(row[0]) for row in rows] == pytest.approx([0, 0.5, 1, 1.5, 2], abs=0.05)


def test_digit_strokes():
    assert float(example("digit_strokes.py", "a.png").split()[-1]) > 0.85


def test_the_example_plugin_smooths(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples/smooth-plugin")
    from sepkit_smooth import SMOOTH

    rng = np.random.default_rng(0)
    W, H = rng.gamma(1, size=(8, 2)), 1.1 + np.sin(np.outer([0.02, 0.03], np.arange(400)))
    V = W @ H * rng.exponential(size=(8, 400))
    fits = [sepkit.factorize(V, 2, solver=SMOOTH, sparsity=weight).model() for weight in (0, 5)]
    rough, smooth = (np.linalg.norm(fit - W @ H) for fit in fits)
    assert smooth < 0.6 * rough
