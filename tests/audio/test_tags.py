"""Tags, chunks and chapters are kept, or a note names them. FFmpeg reads the results back."""

import json
import random
import re
import struct
import zlib
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest
import soundfile
from tagged import (
    SECONDS,
    SOUND,
    SR,
    atom,
    chunk,
    chunked,
    coded,
    convert,
    frame,
    id3,
    mp3,
    png,
    seen,
    write,
)

import sepkit
from sepkit.audio.reader import open_audio
from sepkit.audio.tags import Marker, Tags, of_passage, read_tags

FORMATS = ["wav", "flac", "mp3", "ogg", "opus", "m4a", "mp4", "mov", "mkv", "webm"]
W64_TAIL = bytes.fromhex("f3acd3118cd100c04f8edb8a")


def sylt(*lines):
    return b"\0eng\2\1\0" + b"".join(text + b"\0" + at.to_bytes(4) for text, at in lines)


def smpl(*loops):
    packed = b"".join(struct.pack("<6I", 0, 0, first, last, 0, 0) for first, last in loops)
    return chunk(b"smpl", struct.pack("<9I", 0, 0, 125000, 57, 0, 0, 0, len(loops), 0) + packed)


@pytest.mark.parametrize("version", [3, 4])
def test_id3_frames_are_copied_or_named(version):
    contents = {
        b"SYLT": sylt((b"one", 500)),
        b"POPM": b"me\0\xc4",
        b"GEOB": b"\0\0\0Serato Markers2\0" + bytes(range(256)),
        b"PRIV": b"owner\0\1\2",
        b"USLT": b"\0deuSongtext\0erste Zeile",
        b"COMM": b"\0engnote\0hello",
        b"APIC": b"\0image/png\0\4\0" + png(1),
    }
    frames = [frame(name, content, version) for name, content in contents.items()]
    front = frame(b"APIC", b"\0image/png\0\3\0" + png(), version)
    source = mp3(id3(b"".join(frames) + front, version))
    for format in ("mp3", "wav"):
        path, notes = convert(source, format)
        assert all(one in path.read_bytes() for one in [*frames, front]) and not notes
    path, notes = convert(source, "flac")
    assert seen(path)[0]["lyrics"] == "erste Zeile"
    assert set(re.findall(r"frame (\w+)", notes)) == {n.decode() for n in contents} - {"USLT"}


@pytest.mark.parametrize(
    "tag",
    [
        id3(frame(b"TT2", b"\0T\xffe", 2) + frame(b"POP", b"me\0\xff\0", 2), 2),
        id3(
            (frame(b"TIT2", b"\0T\xffe", 3) + frame(b"POPM", b"me\0\xff\0", 3)).replace(
                b"\xff", b"\xff\0"
            ),
            3,
            flags=0x80,
        ),
        id3(
            frame(b"TIT2", b"\0\0\0\4" + zlib.compress(b"\0T\xffe"), flags=9)
            + frame(b"POPM", b"me\0\xff\0\0", flags=2)
        ),
        id3(
            frame(b"PRIV", b"x" * 300, 3)
            + frame(b"TIT2", b"\0T\xffe")
            + frame(b"POPM", b"me\0\xff\0")
        ),
    ],
    ids=["2.2", "unsynchronised", "compressed", "plain sizes in 2.4"],
)
def test_every_form_of_id3_is_read(tag):
    path, notes = convert(mp3(tag), "mp3")
    assert seen(path)[0]["title"] == "Tÿe" and not notes
    assert frame(b"POPM", b"me\0\xff\0") in path.read_bytes()


def test_two_artists_stay_two():
    source = mp3(id3(frame(b"TPE1", b"\3Ann\0Bo\0")))
    assert frame(b"TPE1", b"\3Ann\0Bo") in convert(source, "mp3")[0].read_bytes()
    for format in ("flac", "ogg", "opus"):
        path = convert(source, format)[0]
        assert seen(path)[0]["artist"] == "Ann;Bo"
        assert b"Ann\0Bo" in convert(path, "mp3")[0].read_bytes()
    assert seen(convert(source, "mkv")[0])[0]["artist"] == "Ann; Bo"
    assert b"Ann\0Bo" in convert(convert(source, "m4a")[0], "mp3")[0].read_bytes()


def test_a_numbered_genre_gets_its_name():
    path = convert(mp3(id3(frame(b"TCON", b"\0(17)", 3), 3)), "flac")[0]
    assert seen(path)[0]["genre"] == "Rock"


def test_a_flacs_cue_sheet_is_copied_or_becomes_chapters():
    def track(number, at, n_indices):
        return struct.pack(">QB26xB", at, number, n_indices) + bytes(12 * n_indices)

    sheet = bytes(395) + b"\3" + track(1, 0, 1) + track(2, 2 * SR, 1) + track(255, 4 * SR, 0)
    data, block = coded("in.flac", "flac").read_bytes(), b"\5" + len(sheet).to_bytes(3) + sheet
    (source := Path("in.flac")).write_bytes(data[:42] + block + data[42:])
    assert block in convert(source, "flac")[0].read_bytes()
    for format, start, times in (("flac", 0, [0, 2]), ("mp3", 0, [0, 2]), ("flac", 1, [0, 1])):
        assert [at for at, _ in seen(convert(source, format, start)[0])[1]] == times


def test_each_format_gets_its_own_names():
    text = {"tracknumber": "3", "tracktotal": "12", "bpm": "96", "isrc": "X1", "initialkey": "G"}
    path = convert(coded("in.flac", "flac", text), "mp3")[0]
    assert {"track": "3/12", "tbpm": "96", "tsrc": "X1", "tkey": "G"}.items() <= seen(path)[
        0
    ].items()
    path = convert(path, "m4a")[0]
    assert atom(b"tmpo", atom(b"data", struct.pack(">IIH", 21, 0, 96))) in path.read_bytes()
    assert {"track": "3/12", "isrc": "X1", "initialkey": "G"}.items() <= seen(path)[0].items()
    data = convert(path, "ogg")[0].read_bytes()
    assert all(f"{name.upper()}={value}".encode() in data for name, value in text.items())


def test_free_text_under_a_frames_name_is_that_tag():
    source = mp3(id3(frame(b"TXXX", b"\0USLT\0[00:02.50]two") + frame(b"TXXX", b"\0TKEY\0G")))
    text = seen(convert(source, "flac", start=1)[0])[0]
    assert {"lyrics": "[00:01.50]two", "initialkey": "G"}.items() <= text.items()


def test_a_matroska_tracks_tags_are_kept_and_its_attachments_named():
    with av.open("in.mka", "w") as container:
        sound = container.add_stream("flac", SR, layout="mono")
        sound.metadata.update(artist="Ann", title="Commentary", language="fra")
        container.metadata["title"] = "Album"
        container.add_attachment("notes.txt", "text/plain", b"hello")
        samples = av.AudioFrame.from_ndarray(np.float32([SOUND]), "fltp", "mono")
        samples.sample_rate, samples.pts = SR, 0
        container.mux([*sound.encode(samples), *sound.encode()])
    path, notes = convert(Path("in.mka"), "mp3")
    assert seen(path)[0]["artist"] == "Ann" and "attachment notes.txt" in notes
    assert "the track's title" in notes and "the track's language" in notes


def test_a_cover_too_wide_for_mp4_is_named():
    wide = png()[:16] + (2**16).to_bytes(4) + png()[20:]
    assert "the cover" in write(Tags(cover=wide), "m4a")[1]


def test_each_region_of_a_wav_has_its_title():
    path = write(Tags(markers=(Marker(0, 1, "one"), Marker(2, 1, "two"))), "wav")[0]
    assert seen(path)[1] == [(0, "one"), (2, "two")]


def test_mp4_atoms_flac_blocks_and_ape_items():
    source = coded("in.m4a", "aac", {"album": "1234"})
    source.write_bytes(source.read_bytes().replace(b"\xa9alb", b"xyzw"))
    path, notes = convert(source, "m4a")
    assert atom(b"xyzw", atom(b"data", b"\0\0\0\1\0\0\0\0" + b"1234")) in path.read_bytes()
    assert not notes and "MP4 atom xyzw" in convert(source, "mp3")[1]

    data, block = coded("in.flac", "flac").read_bytes(), b"\2\0\0\6abcd\1\2"
    (source := Path("in.flac")).write_bytes(data[:42] + block + data[42:])
    assert block in convert(source, "flac")[0].read_bytes()
    assert "FLAC block APPLICATION" in convert(source, "ogg")[1]

    items = struct.pack("<II", 3, 0) + b"Artist\0Ann" + struct.pack("<II", 1, 2) + b"Notes\0\1"
    footer = b"APETAGEX" + struct.pack("<4I8x", 2000, len(items) + 32, 2, 0)
    path, notes = convert(mp3(b"", items + footer), "mp3")
    assert seen(path)[0]["artist"] == "Ann" and "APE item Notes" in notes


def test_a_wavs_chunks_are_copied_also_from_a_stored_result():
    cue = chunk(b"cue ", struct.pack("<III4sIII", 1, 7, SR, b"data", 0, 0, SR))
    comment = chunk(b"LIST", b"adtl" + chunk(b"note", b"\7\0\0\0too loud\0"))
    kept = [
        smpl((10, 900)),
        chunk(b"acid", bytes(range(24))),
        chunk(b"axml", b"<x />"),
        cue,
        comment,
    ]
    engineer = chunk(b"IENG", b"Ann\0")
    source = chunked(b"".join(kept) + chunk(b"LIST", b"INFO" + engineer) + chunk(b"levl", b"old"))
    sepkit.separate(source, n_components=2, max_iter=2).save("stems")
    sepkit.load("stems").export("mix.wav")
    data = Path("mix.wav").read_bytes()
    assert all(one in data for one in [*kept, engineer]) and b"levl" not in data
    assert re.search("smpl.*acid.*axml.*IENG", convert(source, "flac")[1])


def test_aiff_markers_and_wave64_timecode():
    marks = (
        b"\0\2" + struct.pack(">HI", 1, SR) + b"\2in\0" + struct.pack(">HI", 2, 2 * SR) + b"\3out"
    )
    source = chunked(chunk(b"MARK", marks, ">") + chunk(b"INST", bytes(20), ">"), "AIFF")
    path, notes = convert(source, "wav")
    assert seen(path)[1] == [(1, "in"), (2, "out")] and "AIFF chunk INST" in notes
    bext = bytes(338) + struct.pack("<Q", 2**33) + bytes(262)
    source = chunked(b"bext" + W64_TAIL + struct.pack("<Q", 24 + len(bext)) + bext, "W64")
    assert seen(convert(source, "wav", start=1)[0])[0]["time_reference"] == str(2**33 + SR)


def test_times_move_with_the_start():
    lrc = b"\0jpn\0[ar:Ann]\n[00:00.50]one\n[00:01.80][00:03.125]two <00:02.00>more"
    chapter = b"c\0" + struct.pack(">4I", 2000, 3000, 0, 0) + frame(b"WXXX", b"\0\0link")
    frames = frame(b"USLT", lrc) + frame(b"SYLT", sylt((b"one", 500), (b"two", 1800)))
    frames += frame(b"CHAP", chapter) + frame(b"GEOB", b"\0\0\0Serato BeatGrid\0")
    moved = "[ar:Ann]\n[00:00.80][00:02.125]two <00:01.00>more"
    path, notes = convert(source := mp3(id3(frames)), "mp3", start=1)
    assert seen(path)[0]["lyrics-jpn"] == moved and seen(path)[1] == [(1, "c")]
    assert frame(b"SYLT", sylt((b"two", 800))) in path.read_bytes() and b"link" in path.read_bytes()
    assert "GEOB (its times cannot be moved)" in notes
    assert seen(convert(source, "flac", start=1)[0])[0]["lyrics"] == moved
    source = chunked(smpl((10, 900), (SR + 5, 2 * SR)) + chunk(b"iXML", b"<x/>"))
    path, notes = convert(source, "wav", start=1)
    assert smpl((5, SR)) in path.read_bytes() and "a loop" in notes and "iXML" in notes


@pytest.mark.parametrize("format", FORMATS)
def test_many_chapters_of_which_the_first_is_late(format):
    markers = tuple(Marker(0.7 + i / 100, 0, f"c{i}") for i in range(300))
    path, notes = write(Tags(markers=markers), format)
    assert [c for c in seen(path)[1] if c[1]] == [(round(m.start, 3), m.text) for m in markers]
    assert not notes
    if format == "mp3":
        tables = re.findall(rb"CTOC.{6}\w+\0(.)(.)", path.read_bytes(), re.S)
        assert tables == [(b"\3", b"\2"), (b"\1", b"\x2d"), (b"\1", b"\xff")]


@pytest.mark.filterwarnings("ignore::sepkit.SepkitWarning")
def test_a_videos_chapters_wait_for_the_silence_that_leads_its_sound():
    with av.open("in.mkv", "w") as container:
        picture = container.add_stream("mpeg4", 10, width=32, height=32, gop_size=10)
        sound = container.add_stream("flac", SR, layout="mono")
        chapter = {"id": 1, "start": 2, "end": 4, "time_base": Fraction(1)}
        container.set_chapters([chapter | {"metadata": {"title": "late"}}])
        for _ in range(10 * SECONDS):
            black = av.VideoFrame.from_ndarray(np.zeros((32, 32, 3), np.uint8), "rgb24")
            container.mux(picture.encode(black))
        samples = av.AudioFrame.from_ndarray(np.float32([SOUND]), "fltp", "mono")
        samples.sample_rate, samples.pts = SR, 0
        container.mux([*picture.encode(), *sound.encode(samples), *sound.encode()])
    sepkit.separate("in.mkv", n_components=2, max_iter=2, start=0.5).export("out.mp4")
    assert seen("out.mp4")[1][-1] == (2, "late")


@pytest.mark.parametrize("subtype", ["PCM_16", "FLOAT"])
@pytest.mark.parametrize("format", ["WAV", "WAVEX", "RF64", "AIFF", "W64", "CAF", "AU"])
def test_sound_beyond_a_stale_header_is_read(format, subtype):
    soundfile.write("short", SOUND[:SR], SR, subtype, format=format)
    soundfile.write("whole", SOUND, SR, subtype, format=format)
    short = Path("short").read_bytes()
    Path("stale").write_bytes(short + Path("whole").read_bytes()[len(short) :])
    with pytest.warns(sepkit.SepkitWarning, match="more sound than its header says"):
        recording = open_audio("stale")
    assert recording.n_samples == len(SOUND)
    np.testing.assert_allclose(recording.read(0, len(SOUND))[0], SOUND, atol=1e-4)


@pytest.mark.filterwarnings("error::sepkit.SepkitWarning")
@pytest.mark.parametrize(
    "tail", [bytes(5000), b"TAG" + b"x" * 125, id3(b"x" * 999), chunk(b"abcd", b"x" * 999)], ids=len
)
def test_what_else_follows_the_sound_is_not_played(tail):
    soundfile.write("a.wav", SOUND, SR)
    Path("a.wav").write_bytes(Path("a.wav").read_bytes() + tail)
    assert open_audio("a.wav").n_samples == len(SOUND)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("format", FORMATS)
def test_random_tags_are_kept_or_named(format, seed):
    rng = random.Random(f"{format}{seed}")

    def word(letters="abcdefghé曲 =/", length=9):
        return "w" + "".join(rng.choices(letters, k=length)) + "w"

    known = {b"TIT2": "title", b"TPE1": "artist", b"TKEY": "initialkey", b"TPE3": "conductor"}
    text = {name: word() for name in rng.sample(sorted(known), 3)}
    free = {word("abcXYZ _"): word() for _ in range(3)}
    frames = {
        b"X" + word("ABCD", 3)[1:4].encode(): rng.randbytes(rng.randint(9, 300)) for _ in "ab"
    }
    chunks = {word("wxyz", 2).encode(): rng.randbytes(rng.randint(9, 300)) for _ in "ab"}
    chapters = [
        (at / 1000, word()) for at in sorted(rng.sample(range(0, 3900, 5), rng.randint(1, 9)))
    ]
    body = b"".join(frame(name, b"\3" + value.encode()) for name, value in text.items())
    body += b"".join(frame(b"TXXX", f"\3{name}\0{value}".encode()) for name, value in free.items())
    body += b"".join(frame(*item) for item in frames.items())
    body += frame(b"APIC", b"\0image/png\0\3\0" + png())
    for number, (at, title) in enumerate(chapters):
        times = struct.pack(">4I", round(1000 * at), round(1000 * at), 0, 0)
        body += frame(b"CHAP", b"%d\0" % number + times + frame(b"TIT2", b"\3" + title.encode()))
    source = chunked(b"".join(chunk(*item) for item in chunks.items()) + chunk(b"id3 ", id3(body)))

    tags = of_passage(read_tags(source, SR), 0, SECONDS, SR)
    path, notes = write(Tags.from_json(json.loads(json.dumps(tags.to_json())), tags.cover), format)
    found, found_chapters = seen(path)
    for name, value in ({known[kind]: value for kind, value in text.items()} | free).items():
        assert (value in found.values()) != (name in notes), name
    for name, content in (frames | chunks).items():
        assert (content in path.read_bytes()) != (name.decode() in notes), name
    assert [chapter for chapter in found_chapters if chapter[1]] == chapters
    assert (read_tags(path, SR).cover == png()) != ("the cover" in notes)
