"""Damaged scores and label files give a result or one clear line."""

import io
import math
import zipfile
from pathlib import Path

import mido
import pytest

from fuzzing import fuzz, mutated_bytes, mutated_text
from sepkit.guides.marks.labels import read_labels
from sepkit.guides.score.readers import read_score
from sepkit.utils.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::sepkit.SepkitWarning")

NOTE = "<note><pitch><step>C</step><alter>1</alter><octave>4</octave></pitch><duration>2</duration>"
MUSICXML = f"""<?xml version="1.0" encoding="UTF-8"?><score-partwise><part-list>
<score-part id="a"><part-name>Guitar</part-name><midi-instrument id="k">
<midi-program>25</midi-program><midi-unpitched>37</midi-unpitched></midi-instrument></score-part>
</part-list><part id="a"><measure number="1"><attributes><divisions>2</divisions>
<time><beats>2</beats><beat-type>4</beat-type></time><staves>2</staves>
<clef number="2"><sign>TAB</sign></clef><transpose number="1"><chromatic>2</chromatic></transpose>
</attributes><sound tempo="90"/>{NOTE}<tie type="start"/></note>{NOTE}</note>
<backup><duration>4</duration></backup>{NOTE}<staff>2</staff></note></measure>
<measure number="2"><attributes><measure-style number="1"><measure-repeat type="start">1
</measure-repeat></measure-style></attributes><note><rest/><duration>4</duration></note>
<barline><ending number="1" type="start"/><repeat direction="backward" times="3"/></barline>
</measure><measure number="3"><note><unpitched/><duration>2</duration></note>
<attributes><measure-style><beat-repeat type="start"/></measure-style></attributes>
<forward><duration>2</duration></forward></measure></part></score-partwise>"""


def use_score(path):
    for part in read_score(path, staves=False).parts:
        assert part.name and part.notes
        for pitch, start, stop in part.notes:
            assert 0 <= pitch < 128 and 0 <= start <= stop < math.inf


def use_labels(path):
    for marks in read_labels(path).values():
        assert all(0 <= own.start <= own.stop < math.inf and own.low < own.high for own in marks)


def test_midi():
    track = [mido.MetaMessage("track_name", name="Piano"), mido.MetaMessage("set_tempo")]
    track += [mido.Message("program_change"), mido.Message("control_change", control=64, value=99)]
    track += [mido.Message("note_on", note=60, velocity=v, time=96) for v in (80, 80, 0) * 9]
    mido.MidiFile(tracks=[mido.MidiTrack(track)] * 2).save("a.mid")
    assert fuzz("a.mid", use_score, seed=0)


@pytest.mark.parametrize("seed", range(6))
def test_musicxml(seed):
    Path("a.musicxml").write_text(MUSICXML)
    assert fuzz("a.musicxml", use_score, seed, either)


def either(data, rng):
    """Damaged bytes alone almost never leave well-formed XML."""
    return rng.choice([mutated_bytes, mutated_text])(data, rng)


def packed(score):
    container, file = '<container><rootfile full-path="s.xml"/></container>', io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name, text in {"META-INF/container.xml": container, "s.xml": score}.items():
            archive.writestr(zipfile.ZipInfo(name), text, zipfile.ZIP_DEFLATED)
    return file.getvalue()


@pytest.mark.parametrize("seed", range(3))
def test_compressed_musicxml(seed):
    def mutate(data, rng):
        """The checksum stops most damage to the archive, so some goes in before it is packed."""
        inside = packed(mutated_text(MUSICXML.encode(), rng))
        return rng.choice([mutated_bytes(data, rng), inside])

    Path("a.mxl").write_bytes(packed(MUSICXML))
    assert fuzz("a.mxl", use_score, seed, mutate)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "text",
    [
        "1.0\t2.5\tcough\n\\\t100.0\t4000.0\n3.0\t3.0\tclick\n4\t5\t\n",
        "1\n00:00:01,000 --> 00:00:02,500\n<i>a</i>\n\n2\n00:00:03,000 --> 00:00:04,000\nb\n",
        "WEBVTT\n\n00:01.000 --> 00:02.500 line:0\n[a &amp; b]\n",
        "Name\tStart\tDuration\tTime Format\tType\tDescription\n"
        "Marker 01\t8000\t900\t8000 Hz\tCue\tThe door, behind the second question\n"
        "Marker 02\t00:00:01:05\t00:00:01:00\t25 fps\tCue\tA cough from the back row\n",
        '#,Name,Start,End,Length\nR1,"a, b",0:01.000,0:02.500,0:01.500\nM1,c,0:03.000,,\n',
        "Selection\tBegin Time (s)\tEnd Time (s)\tLow Freq (Hz)\tCall\n1\t1.0\t2.5\t100\ta\n",
    ],
    ids=["audacity", "srt", "webvtt", "audition", "reaper", "raven"],
)
def test_labels(text, seed):
    Path("a.txt").write_text(text)
    assert fuzz("a.txt", use_labels, seed, either)


def test_a_line_break_in_a_labels_text_stays_out_of_the_message():
    Path("a.txt").write_text("2\t1\ta\fb\n")
    with pytest.raises(InputError, match="a b"):
        read_labels(Path("a.txt"))
