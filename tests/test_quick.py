"""One quick pass through every dependency. `.ci/run` also runs it on their oldest versions."""

import json
import subprocess
import urllib.request
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
import soundfile

import sepkit
from support import DEMO, SEPKIT, SR, matrix, refusal, run, sdr, stems

GUIDES = [
    ["--report"],
    ["--frontend", "mel"],
    ["--sources", 2],
    ["--stems", "harmonic"],
    ["--example", "low=@0-0.5"],
    ["--mark", "note=1-1.5"],
    ["--score", DEMO.with_suffix(".mid")],
]


@pytest.mark.parametrize("words", GUIDES, ids=lambda words: words[0])
def test_the_stems_add_up(song, words):
    assert run("separate", "song.wav", *words).status == 0
    np.testing.assert_allclose(stems("separated/song").sum(axis=0), song, atol=1e-3)


@pytest.mark.parametrize("format", ["flac", "mp3", "ogg", "opus", "m4a"])
def test_a_format_is_written_and_read(song, format):
    assert run("separate", "song.wav", "-k", 1, "--mix", "-o", f"mix.{format}").status == 0
    written = sepkit.separate(f"mix.{format}", n_components=1)
    assert written.sources["01"].shape[1] / written.sr == pytest.approx(3, abs=0.1)


def test_a_batch_runs_in_two_processes(song):
    soundfile.write("other.flac", song.T, SR)
    assert json.loads(run("denoise", "song.wav", "other.flac", "-j", 2, "--json").out)["done"] == 2


def test_solvers_are_compared_in_a_picture(song):
    words = ["--solver", "mm-log", "--starts", 1, "--max-iter", 3, "--plot", "a.png"]
    assert run("compare", "song.wav", *words).status == 0
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
def test_the_compiled_kernels_agree_with_numpy(form):
    V = form(matrix().astype(np.float32))
    fused, plain = (sepkit.factorize(V, 4, kernel=k, max_iter=5) for k in ("fused", "numpy"))
    assert sdr(plain.model(), fused.model()) > 60


def test_the_estimator_fits():
    X, estimator = matrix(), sepkit.SparseNMF(4)
    assert sdr(X, estimator.inverse_transform(estimator.fit_transform(X))) > 10


def test_the_studio_serves_its_page():
    command = [*SEPKIT, "studio", "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as studio:
        try:
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            assert b"<html" in direct.open(studio.stdout.readline().strip()).read()
        finally:
            studio.terminate()


def test_an_argument_is_named_as_its_user_wrote_it(song):
    assert "--max-iter must be" in refusal(2, "separate", "song.wav", "--max-iter", -1)
    assert "--components" in refusal(2, "separate", "song.wav", "--noise", "auto", "-k", 3)
    assert "--no-such" in refusal(2, "separate", "song.wav", "--no-such")
    with pytest.raises(ValueError, match="`max_iter` must be"):
        sepkit.separate("song.wav", max_iter=-1)
