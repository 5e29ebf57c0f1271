"""One message names an argument in Python, a flag in a command, and a control in the studio."""

from pathlib import Path

import mido
import numpy as np
import pytest

import sepkit
from sepkit.studio.jobs import RunningJob
from sepkit.studio.messages import _CONTROLS
from support import ROOT, SR, refusal


def finished(work):
    job = RunningJob(lambda progress: work(), Path("scratch"))
    job.thread.join()
    return job


def test_an_error_in_each_ones_words(song):
    notes = [mido.Message("note_on", note=60), mido.Message("note_off", note=60, time=480)]
    mido.MidiFile(tracks=[mido.MidiTrack(notes)]).save("piece.mid")

    def work():
        sepkit.separate("song.wav", score="piece.mid", staves=True)

    with pytest.raises(sepkit.SepkitError, match="leave `staves` out"):
        work()
    words = ["separate", "song.wav", "--score", "piece.mid", "--staves"]
    assert "leave --staves out" in refusal(2, *words)
    assert finished(work).error.endswith('leave "A stem for each staff" out')


def test_a_note_names_the_control():
    swelling = np.random.default_rng(0).normal(size=6 * SR) * np.geomspace(1e-4, 0.1, 6 * SR)
    (note,) = finished(lambda: sepkit.denoise(swelling, SR)).notes
    assert "drag over a pause" in note and "`" not in note


@pytest.mark.parametrize("control", _CONTROLS.values())
def test_each_control_is_on_the_page(control):
    scripts = (ROOT / "sepkit/studio/assets").glob("*.js")
    assert any(control.lower() in path.read_text("utf-8").lower() for path in scripts)
