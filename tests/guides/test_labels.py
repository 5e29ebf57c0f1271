"""Label files as each editor writes them, and which of their labels count."""

import math
import struct
from pathlib import Path

import numpy as np
import pytest
import soundfile

import sepkit
from sepkit.guides.marks.labels import read_labels
from sepkit.utils.errors import InputError
from sepkit.utils.text import decoded
from support import SR, run, tune

AUDITION = "Name\tStart\tDuration\tTime Format\tType\tDescription\n"
REAPER = "#,Name,Start,End,Length\n"
RAVEN = "Selection\tView\tBegin Time (s)\tEnd Time (s)\tLow Freq (Hz)\tHigh Freq (Hz)\t"
COUGH = {"cough": [(61.5, 62, 0, math.inf)]}


def read(text, encoding="utf-8"):
    Path("labels").write_bytes(text.encode(encoding))
    return read_labels(Path("labels"))


@pytest.mark.parametrize(
    "text",
    [
        "1\r\n00:01:01,500 --> 00:01:02,000\r\n<i>cough</i>\r\n",
        "WEBVTT\n\nNOTE 1 2\n\nid\n01:01.500 --> 01:02.000 line:0\n[cough]\n\nNOTE x\n",
        AUDITION + "cough\t1:01.500\t0:00.500\tdecimal\tCue\t\n",
        AUDITION + "cough\t492000\t4000\t8000 Hz\tCue\t\n",
        AUDITION + "cough\t00:01:01:15\t00:00:00:15\t30 fps\tCue\t\n",
        REAPER + 'R1,"cough",1:01.500,1:02.000,0:00.500\n',
        REAPER + "M1,cough,61.750,,\n",
        '"61.5"\t"62"\t"cough"\n',
        "Take 2\n#;Name;Start;End;Length\nR1;cough;61,5;62;0,5\n;;;;\n",
    ],
)
def test_each_format(text):
    assert read(text) == COUGH


@pytest.mark.parametrize("column", ["Annotation", "Call type"])
def test_raven_gives_a_band_and_each_selection_once(column):
    rows = [f"1\t{view} 1\t1.5\t2\t100\t900\towl\n" for view in ("Waveform", "Spectrogram")]
    assert read(f"{RAVEN}{column}\n{''.join(rows)}") == {"owl": [(1.5, 2, 100, 900)]}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (REAPER + "R1,a,2.1.00,3.1.00,1.0.00", "line 2 .* bars and beats.*Minutes:Seconds"),
        (AUDITION + "a\t2:1.00\t1:0.00\tBars and Beats", "bars and beats.*Decimal"),
        (REAPER + "R1,a,00:00:01:05,00:00:02:00,", "timecode"),
        (REAPER + "R1,a,44100,88200,44100", "samples"),
        (RAVEN + "Begin File\n1\t\t1\t2\t0\t9\ta.wav\n2\t\t3\t4\t0\t9\tb.wav", "several"),
        (RAVEN + "\n1\t\t1.5\t\t0\t9", "no end"),
        ("1\n00:00:01,000 --> soon\na", "line 2 .*'soon'"),
    ],
)
def test_times_that_are_not_seconds_are_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def chunk(name, content):
    return name + struct.pack("<I", len(content)) + content


@pytest.mark.parametrize("as_loop", [False, True])
def test_a_wavs_own_regions(as_loop):
    soundfile.write("a.wav", np.zeros(800), 8000)
    cue = chunk(b"cue ", struct.pack("<III4sIII", 1, 7, 0, b"data", 0, 0, 492000))
    label = chunk(b"labl", struct.pack("<I6s", 7, b"cough"))
    length = b"" if as_loop else chunk(b"ltxt", struct.pack("<II4s8x", 7, 4000, b"rgn "))
    loop = chunk(b"smpl", struct.pack("<28xI4xI4xII8x", 1, 7, 492000, 495999)) if as_loop else b""
    added = cue + loop + chunk(b"LIST", b"adtl" + label + length)
    Path("a.wav").write_bytes(chunk(b"RIFF", Path("a.wav").read_bytes()[8:] + added))
    assert read_labels(Path("a.wav")) == COUGH


@pytest.mark.parametrize("name", ["咳", "咳嗽", "雨"])
@pytest.mark.parametrize("encoding", ["gbk", "cp932"])
def test_east_asian_names(name, encoding):
    with pytest.warns(sepkit.SepkitWarning, match="not in UTF-8"):
        assert list(read(f"1\t2\t{name}\n", encoding)) == [name]


@pytest.mark.parametrize("text", ["Größe", "AÇÃO", "it\u2019s", "Œuf", "été", "¿Él?", "«À»"])
def test_western_text_is_not_taken_for_east_asian(text):
    assert decoded(text.encode("cp1252")) == text


def test_case_and_spacing_make_no_new_name():
    labels = read("1\t2\tCough\n3\t4\tcough\n5\t6\tcough \n")
    assert {name: len(marks) for name, marks in labels.items()} == {"Cough": 3}


@pytest.mark.parametrize("choice", [["--remove", "squeak"], ["--remove", "301"]])
def test_only_the_labels_to_remove_count(choice):
    samples = np.tile(tune(), 2)
    samples[SR : SR + SR // 4] += 0.3 * np.sin(2.5 * np.arange(SR // 4))
    soundfile.write("a.wav", samples, SR, "FLOAT")
    chapters = "".join(f"0\t6\tChapter {number}\n" for number in range(300))
    Path("a.txt").write_text(chapters + "0.9\t1.3\tSqueak\n")
    assert run("separate", "a.wav", "--labels", "a.txt", *choice, "-o", "b.wav").status == 0
    assert (
        run("separate", "a.wav", "--mark", "x=0.9-1.3", "--remove", "x", "-o", "c.wav").status == 0
    )
    np.testing.assert_array_equal(soundfile.read("b.wav")[0], soundfile.read("c.wav")[0])


def test_labels_outside_the_passage_are_passed_over():
    soundfile.write("a.wav", np.tile(tune(), 2), SR, "FLOAT")
    Path("a.txt").write_text("0.2\t0.5\tearly\n3\t3.3\tlate\n")
    with pytest.warns(sepkit.SepkitWarning, match="passed over 1 of 2"):
        found = sepkit.separate("a.wav", marks="a.txt", start=1).sources
    assert found["late"].any() and not found["early"].any()
    with pytest.raises(InputError, match="every label"):
        sepkit.separate("a.wav", marks="a.txt", start=1, duration=1)
