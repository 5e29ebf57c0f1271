"""A damaged file gives a result or one clear line, within a cap on time and memory."""

import json
import random
import struct
from pathlib import Path

import pytest
import soundfile
from tagged import SOUND, SR, chunk, chunked, convert, frame, id3, mp3, png, write

from fuzzing import fuzz, mutated_bytes
from sepkit.audio.decode import ogg
from sepkit.audio.reader import open_audio
from sepkit.audio.tags import Tags, of_passage, read_tags


def tag(version):
    title = frame(b"TIT2", b"\1" + "Tïtle".encode("utf-16"), version)
    contents = {
        b"TXXX": b"\0a\0b",
        b"USLT": b"\0eng\0[00:01.50]one",
        b"SYLT": b"\0eng\2\1\0one\0\0\0\7\0",
        b"CHAP": b"c\0" + struct.pack(">4I", 1500, 2500, 0, 0) + title,
        b"APIC": b"\0image/png\0\3\0" + png(),
        b"TRCK": b"\x003/12",
    }
    return id3(title + b"".join(frame(*item, version) for item in contents.items()), version)


def valid_file(kind):
    if kind == "2.2":
        return mp3(id3(frame(b"TT2", b"\0a", 2) + frame(b"PIC", b"\0PNG\3\0" + png(), 2), 2))
    if kind in ("2.3", "2.4"):
        return mp3(tag(int(kind[-1])))
    if kind == "AIFF":
        return chunked(chunk(b"MARK", b"\0\1\0\1\0\0\x20\0\3out", ">"), kind)
    if kind in ("W64", "RF64", "CAF"):
        return chunked(b"", kind) if kind == "W64" else plain(kind)
    source = mp3(tag(4))
    if kind == "wav":
        loop = struct.pack("<15I", *[0] * 7, 1, 0, 0, 0, SR, 2 * SR, 0, 0)
        source = chunked(chunk(b"smpl", loop) + chunk(b"bext", bytes(602)) + chunk(b"id3 ", tag(3)))
    return convert(source, kind)[0]


def plain(format):
    soundfile.write("plain", SOUND, SR, format=format)
    return Path("plain")


def mutated(data, rng):
    """An Ogg page with a wrong checksum would only be passed over."""
    data = mutated_bytes(data, rng)
    at = 0
    while data[at : at + 4] == b"OggS" and len(data) > at + 27:
        end = at + 27 + data[at + 26]
        end += sum(data[at + 27 : end])
        data[at + 22 : at + 26] = ogg._checksum(data[at:end])
        at = end
    return data


@pytest.mark.filterwarnings("ignore::sepkit.SepkitWarning")
@pytest.mark.parametrize(
    "kind", ["wav", "RF64", "W64", "AIFF", "CAF", "2.2", "2.3", "2.4", "ogg", "opus", "flac", "m4a"]
)
def test_mutants_are_read_and_written_again_or_refused(kind):
    rng = random.Random(kind)

    def rewrite(path):
        open_audio(path, duration=5)
        tags = of_passage(read_tags(path, SR), rng.choice([0, 1]), 3, SR)
        tags = Tags.from_json(json.loads(json.dumps(tags.to_json())), tags.cover)
        write(tags, rng.choice(["wav", "mp3", "flac", "opus", "m4a", "mkv"]), seconds=0.1)

    refusals = fuzz(valid_file(kind), rewrite, kind, mutated)
    assert not [line for line in refusals if "cannot hold" in line]  # no tag may stop the sound
