"""What one command takes, the others take too."""

import os

import av
import numpy as np
import pytest
import soundfile

from support import refusal, run, stems

FOLDER = "separated/song"


def test_remix_takes_a_number_for_a_gain(song):
    run("separate", "song.wav", "-k", 2)
    first, second = stems(FOLDER)
    run("remix", FOLDER, "--gain", "1=-20", "-o", "a")
    np.testing.assert_allclose(stems("a"), [first / 10, second], atol=2**-15)
    run("remix", FOLDER, "--group", "x=2", "--gain", "1=-20", "-o", "b")
    np.testing.assert_allclose(stems("b"), [second / 10, first], atol=2**-15)
    assert "from 1 to 2" in refusal(2, "remix", FOLDER, "--gain", "3=-1")
    assert "two gains" in refusal(2, "remix", FOLDER, "--gain", "1=-1", "--gain", "01=-2")


def test_remix_writes_the_file_that_is_named(song):
    run("separate", "song.wav", "-k", 2)
    first, second = stems(FOLDER)
    run("remix", FOLDER, "--gain", "1=-20", "-o", "x.wav")
    np.testing.assert_allclose(soundfile.read("x.wav")[0].T, first / 10 + second, atol=2**-15)
    assert run("remix", FOLDER, "-o", "x.mp3").status == 0
    with av.open("x.mp3") as container:
        assert container.format.name == "mp3"


@pytest.mark.parametrize("command", ["denoise", "separate", "debleed"])
@pytest.mark.parametrize("words", [["out.wav"], ["song.wav", "clean"]])
def test_an_output_without_its_flag(song, command, words):
    assert f"-o {words[-1]}" in refusal(1, command, "song.wav", *words)
    assert os.listdir() == ["song.wav"]
