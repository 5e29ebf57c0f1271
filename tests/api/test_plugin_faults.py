"""What a plugin's author meets: tracebacks on request, and a start for some of W."""

from pathlib import Path

import numpy as np
import pytest
import soundfile

import sepkit
from sepkit.plugin import Guide, Split
from support import install_plugin, spawn

SR = 8000
TONE = 0.5 * np.sin(np.arange(SR))
HINT = "set SEPKIT_TRACEBACK=1"
FAULTY = """
from sepkit.plugin import Guide, hookimpl

class Faulty(Guide):
    name = "faulty"

    def split(self, task):
        return {}["lost"]

@hookimpl
def sepkit_guides():
    return [Faulty]
"""


def test_a_traceback_comes_from_each_worker_and_from_a_failed_import():
    install_plugin("broken", "\nimport nothing_of_the_kind")
    env = install_plugin("faulty", FAULTY) | {"SEPKIT_TRACEBACK": "1"}
    for name in ("a.wav", "b.wav"):
        soundfile.write(name, TONE, SR)
    result = spawn("separate", "a.wav", "b.wav", "--guide", "faulty", "-j", 2, env=env)
    assert result.returncode == 1
    assert result.stderr.count('faulty.py", line 8, in split') == 2
    assert 'broken.py", line 2' in result.stderr
    assert HINT not in result.stderr


def test_a_failed_import_is_one_line_that_mentions_the_switch():
    env = install_plugin("broken", "1 / 0") | {"SEPKIT_TRACEBACK": "0"}
    (line,) = spawn("plugins", env=env).stderr.splitlines()
    assert "ZeroDivisionError" in line and HINT in line


class Seeded(Guide):
    name = "seeded"

    def __init__(self, fix_W=(), n_components=4):
        self.fix_W, self.n_components = fix_W, n_components

    def split(self, task):
        W = np.zeros((task.spectrogram.n_rows, 2))
        W[:100, 0] = W[100:200, 1] = 0.01
        return Split(task.factorize(self.n_components, W=W, fix_W=self.fix_W), {"all": [0, 1]})


def test_a_batch_keeps_the_traceback_and_does_not_print_it(capsys, monkeypatch):
    monkeypatch.delenv("SEPKIT_TRACEBACK", raising=False)
    soundfile.write("a.wav", TONE, SR)
    (outcome,) = sepkit.separate_files("a.wav", guide=Seeded(n_components=1))
    assert "guide seeded failed" in str(outcome.error) and HINT in str(outcome.error)
    assert "no more columns than the 1 components" in str(outcome.error)
    assert Path(__file__).name in outcome.traceback
    assert "Traceback" not in capsys.readouterr().err


@pytest.mark.parametrize("lags", [1, 2])
@pytest.mark.parametrize(("fix_W", "fixed"), [((), []), ([1], [1]), (True, [0, 1])])
def test_a_guide_may_start_only_the_first_columns(fix_W, fixed, lags):
    noise = np.random.default_rng(0).normal(0, 0.1, SR)
    W = sepkit.separate(noise, SR, guide=Seeded(fix_W), lags=lags, max_iter=5).factorization.W
    first_layer = W[: len(W) // lags]
    assert not first_layer[200:, :2].any() and first_layer[:, 2:].all()
    given = first_layer[:100, 0], first_layer[100:200, 1]
    assert [k for k, column in enumerate(given) if np.allclose(column, 0.01)] == fixed
