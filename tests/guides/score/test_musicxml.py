"""MusicXML whose notes are known: written out here, or as music21 reads and writes it."""

import zipfile
from pathlib import Path

import music21
import numpy as np
import pytest
import soundfile

import sepkit
from sepkit.guides.score.readers import read_score
from sepkit.guides.score.readers.repeats import Repeat, playing_order
from support import SR, play, refusal, run, sdr

STEPS = dict(zip("CDEFGAB", (0, 2, 4, 5, 7, 9, 11), strict=True))
OPEN = '<barline location="left"><repeat direction="forward"/></barline>'
CLOSE = '<repeat direction="backward"/>'


def note(name, beats=2, extra=""):
    pitch = f"<pitch><step>{name[0]}</step><octave>{name[1]}</octave></pitch>"
    return f"<note>{pitch}<duration>{beats}</duration>{extra}</note>"


def ending(number, notes, last=""):
    mark = f'<ending number="{number}" type="{{}}"/>'
    start, stop = mark.format("start"), mark.format("stop")
    return f'<barline location="left">{start}</barline>{notes}<barline>{stop}{last}</barline>'


def score(*parts, prolog=""):
    """Each part is (name, attributes, bars). A beat lasts half a second, and a bar two beats."""
    heads, bodies = "", ""
    for n, (name, attributes, bars) in enumerate(parts):
        heads += f'<score-part id="P{n}"><part-name>{name}</part-name></score-part>'
        time = "<divisions>1</divisions><time><beats>2</beats><beat-type>4</beat-type></time>"
        first = f'<attributes>{time}{attributes}</attributes><sound tempo="120"/>'
        measures = (
            f'<measure number="{i + 1}">{"" if i else first}{bar}</measure>'
            for i, bar in enumerate(bars)
        )
        bodies += f'<part id="P{n}">{"".join(measures)}</part>'
    return f"{prolog}<score-partwise><part-list>{heads}</part-list>{bodies}</score-partwise>"


def packed(text, path="a.mxl"):
    container = '<container><rootfiles><rootfile full-path="b/s.xml"/></rootfiles></container>'
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("META-INF/container.xml", container)
        archive.writestr("b/s.xml", text)
    return Path(path)


def read(text, staves=False):
    return read_score(packed(text), staves)


def test_repeats_endings_and_ties():
    tie = '<tie type="{}"/>'.format
    bars = [
        note("C4"),
        OPEN + note("D4", 2, tie("start")),
        ending(1, note("D4", 1, tie("stop")) + note("E4", 1), CLOSE),
        ending(2, note("F4")),
        note("G4"),
    ]
    (part,), played = read(score(("Flûte &lt;1&gt;", "", bars)))
    assert part.name == "Flûte <1>" and [bar.number for bar in played] == [1, 2, 3, 2, 4, 5]
    expected = [(60, 0, 1), (62, 1, 2.5), (64, 2.5, 3), (62, 3, 4), (65, 4, 5), (67, 5, 6)]
    np.testing.assert_allclose(part.notes, expected)


@pytest.mark.parametrize(
    ("signs", "order"),
    [
        (". :| . :|", [0, 1, 0, 1, 2, 3, 2, 3]),
        (". |: x3 .", [0, 1, 2, 1, 2, 1, 2, 3]),
        (". 12:| 3 |: :|", [0, 1, 0, 1, 0, 2, 3, 4, 3, 4]),
        (". 1 1:| 2 . :|", [0, 1, 2, 0, 3, 4, 5, 4, 5]),
        ("|: |: .", [0, 1, 2]),
    ],
)
def test_playing_orders(signs, order):
    def bar(text):
        endings = frozenset(int(digit) for digit in text if digit.isdigit() and text != "x3")
        return Repeat(text == "|:", 3 if text == "x3" else 1 + text.endswith(":|"), endings)

    assert playing_order(list(map(bar, signs.split()))) == order


def barline(inside, location="right"):
    return f'<barline location="{location}">{inside}</barline>'


@pytest.mark.parametrize(
    ("bars", "order"),
    [
        (
            [
                "",
                barline('<ending number="1" type="start"/>', "left"),
                "",
                barline('<ending number="1" type="stop"/>' + CLOSE),
                ending(2, ""),
            ],
            [1, 2, 3, 4, 1, 5],
        ),
        (["", ending("", "", CLOSE), ending(" ", "")], [1, 2, 1, 3]),
        (["", ending("1-2", "", CLOSE), ending(3, "")], [1, 2, 1, 2, 1, 3]),
        (["", ending(1, ""), ending(2, "")], [1, 2, 3]),
        ([barline('<repeat direction="forward"/>'), barline(CLOSE)], [1, 2, 2]),
        ([ending("1-99999999", "", CLOSE)], [1] * 16),
    ],
)
def test_endings_as_programs_write_them(bars, order):
    played = read(score(("a", "", [note("C4") + bar for bar in bars]))).bars
    assert [bar.number for bar in played] == order


def test_cues_and_gaps_take_time_in_silence():
    cue = note("D4") + note("F4").replace("<note>", "<note><chord/>")
    gap = "<forward><duration>1</duration></forward>"
    bars = [cue.replace("<note>", "<note><cue/>"), note("C4", 1) + gap, "", note("E4")]
    assert read(score(("a", "", bars))).parts[0].notes == [(60, 1, 1.5), (64, 3, 4)]


def test_a_tie_outlasts_another_voice_on_its_pitch():
    back = "<backup><duration>2</duration></backup>"
    bars = [note("C4", 2, '<tie type="start"/>') + back + note("C4", 1), note("C4")]
    assert sorted(read(score(("a", "", bars))).parts[0].notes) == [(60, 0, 0.5), (60, 0, 2)]


def test_parts_with_one_id_stay_apart():
    text = score(("a", "", [note("C4")]), ("b", "", [note("E4")])).replace("P1", "P0")
    found = [(part.name, part.notes) for part in read(text).parts]
    assert found == [("a", [(60, 0, 1)]), ("b", [(64, 0, 1)])]


def test_a_score_written_bar_by_bar():
    start = '<attributes><divisions>1</divisions></attributes><sound tempo="60"/>'
    bar = '<measure><part id="a">{}</part><part id="b">{}</part></measure>'.format
    bars = bar(start + note("C4"), start + note("E4")) + bar(note("D4"), note("F4"))
    found = [part.notes for part in read(f"<score-timewise>{bars}</score-timewise>").parts]
    assert found == [[(60, 0, 2), (62, 2, 4)], [(64, 0, 2), (65, 2, 4)]]


def test_absurd_signatures_do_not_hold_up_the_notes():
    text = score(("a", "<key><fifths>99999999</fifths></key>", [note("C4")]))
    assert read(text.replace("<beats>2", "<beats>9999999")).parts[0].notes == [(60, 0, 1)]


def test_transposing_instruments_sound_as_they_should():
    move = "<transpose><diatonic>-1</diatonic><chromatic>-2</chromatic>{}</transpose>".format
    parts = [
        ("Clarinet", move(""), [note("D4")]),
        ("Tenor", move("<octave-change>-1</octave-change>"), [note("D4")]),
        ("Trumpet", "", [note("D4")]),
    ]
    assert [part.notes[0].pitch for part in read(score(*parts)).parts] == [60, 48, 62]


def test_a_microtone_is_the_nearest_semitone():
    bent = [note("C4").replace("<octave>", f"<alter>{by}</alter><octave>") for by in (0.25, -0.75)]
    assert [own.pitch for own in read(score(("a", "", bent))).parts[0].notes] == [60, 59]


def test_one_staff_transposes_alone():
    move = '<transpose number="2"><octave-change>-1</octave-change></transpose>'
    bar = note("C4") + "<backup><duration>2</duration></backup>" + note("C3", 2, "<staff>2</staff>")
    (part,) = read(score(("a", "<staves>2</staves>" + move, [bar]))).parts
    assert [own.pitch for own in part.notes] == [60, 36]


def test_the_notes_of_a_chord_keep_their_own_lengths():
    bars = [note("C4") + note("E4", 1, "<chord/>"), note("G4")]
    assert read(score(("a", "", bars))).parts[0].notes == [(60, 0, 1), (64, 0, 0.5), (67, 1, 2)]


def test_a_tempo_changes_within_a_bar_for_every_part():
    moving = [note("C4", 1) + '<sound tempo="60"/>' + note("D4", 1), note("E4")]
    upper, lower = read(score(("a", "", [note("G4")]), ("b", "", moving))).parts
    assert upper.notes == [(67, 0, 1.5)]
    assert lower.notes == [(60, 0, 0.5), (62, 0.5, 1.5), (64, 1.5, 3.5)]


def test_a_printed_tempo_counts_its_beat_unit_and_may_be_words():
    mark = (
        "<direction><direction-type><metronome><beat-unit>half</beat-unit><beat-unit-dot/>"
        '<per-minute>{}</per-minute></metronome></direction-type><sound tempo="30"/></direction>'
    ).format
    playback = '<sound tempo="90"/>'
    bars = [note("C4"), playback + mark(20) + note("C4"), mark("c. 20") + note("C4"), note("C4")]
    assert [bar.start for bar in read(score(("a", "", bars))).bars] == [0, 1, 3, 7]


def test_a_whole_rest_is_as_long_as_the_other_parts_or_else_the_signature():
    rest = "<note><rest/><duration>4</duration></note>"
    text = score(("a", "", [note("C4", 4), rest, note("C4")]), ("b", "", [rest] * 3))
    assert [bar.start for bar in read(text.replace("<beats>2", "<beats>6")).bars] == [0, 2, 5]


def test_grace_notes_take_no_time_and_a_pickup_is_short():
    bars = [note("C4", 1), note("D4", 1, "<grace/>") + note("E4")]
    assert read(score(("a", "", bars))).parts[0].notes == [(60, 0, 0.5), (64, 0.5, 1.5)]


def test_a_pickup_stays_short_beside_a_whole_bar_rest():
    rest = '<note><rest measure="yes"/><duration>1</duration></note>'
    text = score(("a", "", [note("C4", 1), note("E4")]), ("b", "", [rest, note("G4")]))
    assert [bar.start for bar in read(text).bars] == [0, 0.5]


@pytest.mark.parametrize(("program", "name"), [(41, "Violin"), (0, "Piano"), ("", "Part 1")])
def test_a_part_with_no_useful_name_is_named_after_its_instrument(program, name):
    head = f"<midi-instrument><midi-program>{program}</midi-program></midi-instrument></score-part>"
    text = score(("Part 1", "", [note("C4")])).replace("</score-part>", head)
    assert read(text).parts[0].name == name


def test_each_drum_of_a_kit_has_its_key():
    drum = '<midi-instrument id="{0}"><midi-unpitched>{0}</midi-unpitched></midi-instrument>'.format
    hit = '<note><unpitched/><duration>1</duration><instrument id="{}"/></note>'.format
    text = score(("a", "", [hit(43) + hit(37)]))
    (kit,) = read(text.replace("</score-part>", drum(37) + drum(43) + "</score-part>")).parts
    assert kit.is_drums and [own.pitch for own in kit.notes] == [42, 36]
    assert [own.pitch for own in read(text).parts[0].notes] == [38, 38]


def assert_as_music21_plays(path, parsed):
    """music21 unfolds the repeats, joins the ties and times the notes by itself."""
    played = parsed.expandRepeats().toSoundingPitch()
    flat = played.flatten()
    if not flat.getElementsByClass("MetronomeMark"):
        flat.insert(0, music21.tempo.MetronomeMark(number=100))
    expected = [
        (pitch.midi, own["offsetSeconds"], own["endTimeSeconds"])
        for part in played.parts
        for own in timed(part, flat)
        if own["durationSeconds"] and isinstance(own["element"], music21.note.NotRest)
        for pitch in own["element"].pitches
    ]
    found = [own for part in read_score(path, staves=False).parts for own in part.notes]
    assert len(found) > 8
    np.testing.assert_allclose(*(sorted(np.round(own, 5).tolist()) for own in (found, expected)))


def timed(part, whole):
    line = part.stripTies().flatten().notes.stream()
    for mark in whole.getElementsByClass("MetronomeMark"):
        line.insert(whole.elementOffset(mark), mark)
    return line.secondsMap


@pytest.mark.parametrize(
    "name", ["bwv66.6", "bwv269", "bwv347", "bwv1.6", "corelli/opus3no1/1grave"]
)
def test_scores_of_music21s_corpus(name):
    path = music21.corpus.getWork(name, fileExtensions=("xml",))
    assert_as_music21_plays(
        path, music21.converter.parseFile(path, forceSource=True, storePickle=False)
    )


def test_a_score_that_music21_writes():
    written = music21.stream.Score()
    lines = {
        music21.instrument.Clarinet: "6/8 c8 d e f#4.~ f#8 trip{g8 a b-} c'4. r4. d'4.",
        music21.instrument.Horn: "6/8 C4. r8 E-4~ E-2. G8. A16 B8 c4.",
    }
    for instrument, line in lines.items():
        part = music21.converter.parse(f"tinyNotation: {line}")
        part.atSoundingPitch = False
        part.measure(1).insert(0, instrument())
        part.measure(2).rightBarline = music21.bar.Repeat("end")
        written.insert(0, part)
    written.parts[0].measure(1).insert(0, music21.tempo.MetronomeMark(number=50, referent=1.5))
    assert_as_music21_plays(written.write("mxl", "written.mxl"), written)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("<duration>2", "<duration>nan", "<duration> holds 'nan'"),
        ("<duration>2", "<duration>1e999", "<duration> holds '1e999'"),
        ("<duration>2", "<duration>-2", "<duration> is -2"),
        ("<divisions>1", "<divisions>0", "<divisions> is 0"),
        ("<octave>4", "<octave>", "<octave> holds ''"),
        ("<step>C", "<step>", "no <step> from A to G"),
        ("</note>", "<staff>top</staff></note>", "<staff> holds 'top'"),
    ],
)
def test_a_malformed_value_is_named(old, new, cause):
    with pytest.raises(sepkit.SepkitError, match=f"{cause}.*export the score again"):
        read(score(("a", "", [note("C4")])).replace(old, new))


def test_a_pianos_staves_are_one_stem_or_two():
    rng = np.random.default_rng(0)
    hands = [[f"{step}{octave}" for step in rng.choice(list(STEPS), 12)] for octave in (5, 3)]
    staff, back = "<staff>{}</staff>".format, "<backup><duration>2</duration></backup>"
    bars = [note(a, 2, staff(1)) + back + note(b, 2, staff(2)) for a, b in zip(*hands, strict=True)]
    text = score(("Piano", "<staves>2</staves>", bars))
    assert [(part.name, len(part.notes)) for part in read(text).parts] == [("Piano", 24)]
    pitches = [[STEPS[step] + 12 * (int(octave) + 1) for step, octave in own] for own in hands]
    truth = [play([(p, 0.7 * i, 0.7) for i, p in enumerate(own[3:])], 6.3) for own in pitches]
    soundfile.write("piano.wav", sum(truth), SR)
    Path("piano.musicxml").write_text(text, "utf-16")
    result = run("separate", "piano.wav", "--score", "piano.musicxml", "--staves")
    assert "Heard bars 4-12 of the score, in the written key." in result.out
    found = sepkit.load("separated/piano").sources
    assert (
        list(found) == ["Piano-upper", "Piano-lower"] and min(map(sdr, truth, found.values())) > 8
    )


def test_broken_huge_and_swollen_scores_are_refused(song):
    Path("secret.txt").write_text("hidden")
    entity = '<!DOCTYPE score-partwise [<!ENTITY name SYSTEM "secret.txt">]>'
    texts = {
        "defines the entity": score(("&name;", "", [note("C4")]), prolog=entity),
        "over the limit of 32 MiB": " " * (33 * 2**20),
        "over the limit of 8 staves": score(("a", "<staves>9999</staves>", [note("C4")])),
        "over the limit of 150000 notes": score(("a", "", [note("C4") * 150_001])),
        "over the limit of 100000 bars": score(*[("a", "", [""] * 50_001)] * 2),
        "over the limit of 200 parts": score(*[("a", "", [note("C4")])] * 201),
        "over the limit of 3 hours": score(("a", "", [note("C4", 10**12)])),
        "not a readable MusicXML": score(("a", "", [note("C4")]))[:-9],
        "readable MusicXML file": score(("a", "", [note("Hx")])),
        "not a MusicXML score": "<html/>",
        "has no notes": score(("a", "", [""])),
    }
    for cause, text in texts.items():
        assert cause in refusal(1, "separate", "song.wav", "--score", packed(text))
    Path("cut.mxl").write_bytes(Path("a.mxl").read_bytes()[:60])
    assert "not a readable MusicXML" in refusal(1, "separate", "song.wav", "--score", "cut.mxl")


def test_an_outside_definition_of_the_format_is_not_read():
    Path("local.dtd").write_text('<!ENTITY name "hidden">')
    prolog = '<!DOCTYPE score-partwise SYSTEM "local.dtd">'
    assert read(score(("a", "", [note("C4")]), prolog=prolog)).parts[0].name == "a"
    with pytest.raises(sepkit.SepkitError, match="undefined entity"):
        read(score(("&name;", "", [note("C4")]), prolog=prolog))


def test_a_part_called_rest_leaves_the_rest_its_file(song):
    run("separate", "song.wav", "--score", packed(score(("Rest", "", [note("C4")] * 4))))
    stems = {path.name for path in Path("separated/song").glob("*.wav")}
    assert stems == {"Rest-2.wav", "rest.wav"}


def style(kind, type="start", inside="", staff=""):
    sign = f'<{kind} type="{type}">{inside}</{kind}>'
    return f"<attributes><measure-style {staff}>{sign}</measure-style></attributes>"


def rest(beats=2, extra=""):
    return f"<note><rest/><duration>{beats}</duration>{extra}</note>"


def notes_of(*bars, attributes="", staves=False):
    return [sorted(part.notes) for part in read(score(("a", attributes, bars)), staves).parts]


BACK, LOWER = "<backup><duration>2</duration></backup>", "<staff>2</staff>"


@pytest.mark.parametrize("size", [1, 2, 4])
@pytest.mark.parametrize("is_written_too", [False, True])
def test_bar_repeats_are_played_out(size, is_written_too):
    model = [note(f"{step}4", 1) + note(f"{step}5", 1) for step in "CDEF"[:size]]
    first, *others = 2 * model if is_written_too else [rest(), ""] * size
    signed = [style("measure-repeat", inside=size) + first, *others]
    found = notes_of(*model, *signed, style("measure-repeat", "stop") + rest(), note("G4"))
    assert found == notes_of(*3 * model, rest(), note("G4"))


def test_a_bar_repeat_on_one_staff():
    both, sign = (
        note("C5") + BACK + note("C3", 2, LOWER),
        style("measure-repeat", staff='number="2"'),
    )
    found = notes_of(both, sign + note("D5") + BACK + rest(2, LOWER), rest())
    assert found == [[(48, 0, 1), (48, 1, 2), (48, 2, 3), (72, 0, 1), (74, 1, 2)]]


def test_beat_repeats_are_played_out_across_a_barline():
    c, d = note("C4", 1), note("D4", 1)
    start, stop = style("beat-repeat"), style("beat-repeat", "stop")
    found = notes_of(c + start + rest(1), rest(1) + stop + rest(1), d + d)
    assert found == notes_of(c + c, c + rest(1), d + d)
    halves = style("beat-repeat", inside="<slash-type>half</slash-type>")
    assert notes_of(c + d, halves + rest()) == notes_of(c + d, c + d)


def test_signs_cannot_ask_for_endless_notes():
    with pytest.raises(sepkit.SepkitError, match="repeat too many"):
        notes_of(note("C4", 1) + style("beat-repeat") + rest(10**12))


@pytest.mark.parametrize(
    "bar",
    [
        style("slash") + rest(),
        note("B4", 2, "<notehead>slash</notehead>"),
        style("measure-repeat", inside=2) + rest(),
    ],
)
def test_slashes_get_a_note(bar):
    with pytest.warns(sepkit.SepkitWarning, match="a has slashes.* in bar 2,"):
        assert notes_of(note("C4"), bar) == [[(60, 0, 1)]]


@pytest.mark.parametrize("staves", [False, True])
@pytest.mark.parametrize("fretted", ["E4", "E3"])
def test_tablature_under_a_staff_counts_once(staves, fretted):
    tab, bar = (
        '<clef number="2"><sign>TAB</sign></clef>',
        note("E4") + BACK + note(fretted, 2, LOWER),
    )
    assert notes_of(bar, attributes=tab, staves=staves) == [[(64, 0, 1)]]
    assert len(notes_of(bar)[0]) == 2  # as on a piano


def test_tablature_as_a_part_counts_once_unless_it_is_another_player():
    tab, guitar = "<clef><sign>TAB</sign></clef>", ("Guitar", "", [note("E4")])
    with pytest.warns(sepkit.SepkitWarning, match="tablature of Guitar"):
        assert len(read(score(guitar, ("Guitar [Tab]", tab, [note("E3")]))).parts) == 1
    assert len(read(score(guitar, ("Bass", tab, [note("E3")]))).parts) == 2


def test_drums_with_no_key_go_by_their_place_on_the_staff():
    part = music21.stream.Part([music21.note.Unpitched(place) for place in ("F4", "C5", "G5")])
    (kit,) = read_score(part.write("musicxml", "kit.musicxml"), staves=False).parts
    assert kit.is_drums and [own.pitch for own in kit.notes] == [36, 38, 42]
    clef = "<clef><sign>percussion</sign></clef>"
    assert notes_of(note("F4"), attributes=clef) == [[(36, 0, 1)]]


@pytest.mark.parametrize(
    ("declared", "real", "name"),
    [
        ("UTF-16", "utf-8", "Flûte"),
        ("UTF-16", "cp1252", "Flûte"),
        ("UTF-8", "utf-16", "Flûte"),
        ("UTF-8", "utf-16-be", "Flûte"),
        ("UTF-8", "cp1252", "Flûte"),
        ("ISO-8859-1", "utf-8", "Flûte"),
        ("ISO-8859-1", "utf-8-sig", "Flûte"),
        ("ANSI", "cp1252", "Flûte"),
        ("windows-1251", "cp1251", "Альт"),
        ("GB2312", "gb2312", "长笛"),
    ],
)
@pytest.mark.parametrize("before", ["", "\r\n"])
def test_the_real_encoding_counts(declared, real, name, before):
    prolog = f'{before}<?xml version="1.0" encoding="{declared}"?>'
    text = score((name + "\0", "", [note("C4")]), prolog=prolog)
    assert read(text.encode(real)).parts[0].name == name
