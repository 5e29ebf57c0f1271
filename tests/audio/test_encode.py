"""Each written channel is on its speaker, as FFmpeg reads the file."""

from pathlib import Path

import av
import numpy as np
import pytest
import soundfile

import sepkit
from sepkit.audio.encode import wav
from sepkit.audio.encode.writer import writer
from sepkit.audio.formats import FileFormat, Quality
from sepkit.audio.tags import Tags

pytestmark = pytest.mark.filterwarnings("error::sepkit.SepkitWarning")

SR = 48_000
VORBIS = ["3.0", "quad", "5.0", "5.1", "6.1", "7.1"]
OTHERS = ["2.1", "4.0", "3.1", "5.0(side)", "5.1(side)", "6.0", "7.1(wide)", "FC+LFE", "LFE"]
WITH_HEIGHT = "FL+FR+FC+LFE+BL+BR+SL+SR+TFL+TFR+TBL+TBR"


def names(layout):
    return tuple(channel.name for channel in layout.channels)


def speakers_of(layout):
    return names(av.AudioLayout(layout))


def check_holds(format, sr, channels, speakers=None):
    Quality(format).holding(sr, channels, "16", speakers)


def write(format, channels, speakers, encoding="16"):
    """A second of a tone on each channel. The fourth, often LFE, is low."""
    tones = [60 if channel == 3 else 300 + 200 * channel for channel in range(channels)]
    samples = 0.3 * np.sin(2 * np.pi * np.outer(tones, np.arange(SR)) / SR)
    encoding = "lossy" if format not in ("wav", "flac") else encoding
    file_format = FileFormat(format, encoding, SR, channels, speakers)
    with writer(path := Path(f"a.{format}"), file_format, SR, Tags()) as put:
        put(file_format.encode(samples))
    return path, tones


def heard(path):
    """The speakers, and the tone on each."""
    with av.open(str(path)) as file:
        frames = list(file.decode(audio=0))
    speakers = names(frames[0].layout)
    blocks = [
        frame.to_ndarray()
        if frame.format.is_planar
        else frame.to_ndarray().reshape(-1, len(speakers)).T
        for frame in frames
    ]
    return speakers, abs(np.fft.rfft(np.hstack(blocks), SR)).argmax(axis=1).tolist()


@pytest.mark.parametrize(
    ("format", "layout"),
    [(format, layout) for format in ("wav", "flac") for layout in VORBIS + OTHERS]
    + [(format, layout) for format in ("ogg", "opus") for layout in VORBIS]
    + [("m4a", layout) for layout in VORBIS if layout != "6.1"]
    + [("wav", WITH_HEIGHT)],
)
def test_each_channel_stays_on_its_speaker(format, layout):
    speakers = speakers_of(layout)
    check_holds(format, SR, len(speakers), speakers)
    path, tones = write(format, len(speakers), speakers)
    assert heard(path) == (speakers, tones)
    assert format == "m4a" or soundfile.read(path, always_2d=True)[0].shape == (SR, len(speakers))


@pytest.mark.parametrize("encoding", ["24", "float"])
@pytest.mark.parametrize("container", ["WAVEX", "RF64"])
def test_every_kind_of_wav_states_its_speakers(container, encoding, monkeypatch):
    if container == "RF64":
        monkeypatch.setattr(wav, "LARGEST", 1000)
    path, tones = write("wav", 4, speakers_of("4.0"), encoding)
    assert soundfile.info(path).format == container
    assert heard(path) == (("FL", "FR", "FC", "BC"), tones)


@pytest.mark.parametrize("channels", [4, 6, 8])
def test_wav_invents_no_speakers(channels):
    check_holds("wav", SR, channels)
    path, tones = write("wav", channels, None)
    speakers, found = heard(path)
    assert found == tones and "FL" not in speakers


def test_stereo_stays_plain_wav():
    assert soundfile.info(write("wav", 2, None)[0]).format == "WAV"


@pytest.mark.parametrize(
    ("format", "channels", "speakers", "message"),
    [
        ("flac", 4, None, "names no speakers"),
        ("ogg", 6, None, "names no speakers.*bass"),
        ("ogg", 6, speakers_of("5.1(side)"), "says side"),
        ("ogg", 12, speakers_of(WITH_HEIGHT), "cannot state"),
        ("mp3", 2, ("FC", "LFE"), "cannot state"),
        ("wav", 4, ("FL", "FR", "WL", "WR"), "cannot state"),
        ("wav", 3, ("FL", "FC", "FR"), "cannot state"),
    ],
)
def test_a_lost_or_imposed_layout_gets_a_note_and_keeps_its_order(
    format, channels, speakers, message
):
    with pytest.warns(sepkit.SepkitWarning, match=message):
        check_holds(format, SR, channels, speakers)
    path, tones = write(format, channels, speakers)
    assert heard(path)[1] == tones


@pytest.mark.parametrize("layout", ["2.1", "4.0", "6.0", "7.1(wide)"])
def test_ogg_refuses_to_move_a_channel(layout):
    speakers = speakers_of(layout)
    with pytest.raises(sepkit.SepkitError, match="write wav"):
        check_holds("ogg", SR, len(speakers), speakers)
