"""A mix is like its input: container, codec, speakers, and all that goes with a picture."""

import struct
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest

from sepkit.audio.decode.containers import Video
from sepkit.audio.encode.writer import writer
from sepkit.audio.formats import Quality
from sepkit.audio.tags import Tags
from support import run

SR, SECONDS, FPS = 16_000, 3, 10
TIME = np.arange(SECONDS * SR) / SR
TONE = 0.3 * np.sin(2 * np.pi * 440 * TIME)
HISS = 0.01 * np.random.default_rng(0).standard_normal(len(TIME))
NOISY = TONE * (TIME > 1) + HISS
DENOISE = ("--noise", "@0-0.9")


def make(name, codec="aac", layout="mono", sounds=(NOISY,), first_frame=None, **more):
    """The last sound is the default. A picture has a key frame each second."""
    muxer = {"m4a": "mp4", "m4b": "mp4", "m4v": "mp4", "ogg": "ogg"}.get(name[-3:])
    with av.open(name, "w", muxer, options=more.get("options", {})) as file:
        file.metadata.update(more.get("tags", {}))
        if first_frame is not None:
            picture = file.add_stream("mpeg4", FPS, width=32, height=32)
            picture.codec_context.gop_size = FPS
        streams = [file.add_stream(codec, SR, layout=layout) for _ in sounds]
        streams[-1].disposition = av.stream.Disposition.default
        packets = []
        if "subtitles" in more:
            Path("cues.srt").write_text(more["subtitles"])
            cues = av.open("cues.srt")
            copy = file.add_stream_from_template(cues.streams[0])
            packets = [packet for packet in cues.demux() if packet.size]
        file.start_encoding()
        for packet in packets:
            packet.stream = copy
            file.mux(packet)
        if first_frame is not None:
            for number in range(first_frame, SECONDS * FPS):
                frame = av.VideoFrame.from_ndarray(np.zeros((32, 32, 3), np.uint8), "rgb24")
                frame.pts, frame.time_base = number, Fraction(1, FPS)
                file.mux(picture.encode(frame))
            file.mux(picture.encode(None))
        for stream, sound in zip(streams, sounds, strict=True):
            samples = np.float32([sound] * stream.layout.nb_channels)
            frame = av.AudioFrame.from_ndarray(samples, "fltp", layout)
            frame.sample_rate, frame.pts = SR, 0
            file.mux(stream.encode(frame) + stream.encode(None))
    return name


def notes_of(*arguments):
    done = run(*arguments)
    assert done.status == 0, done.err
    return done.err


def kind(path):
    with av.open(path) as file:
        sound = file.streams.audio[0]
        return file.format.name, sound.codec.name, sound.layout.name, len(file.streams.video)


def rewritten(source, format, start=0.0, duration=None):
    form, path = Quality(format).holding(SR, 1, "16", None), Path(f"out.{format}")
    sound = TONE[None, round(start * SR) :][:, : duration and round(duration * SR)]
    video = Video(Path(source), None, 0.0, start, duration)
    with writer(path, form, sound.shape[1], Tags(), video) as write:
        write(form.encode(sound))
    return path


@pytest.mark.parametrize(
    ("name", "codec", "layout"),
    [
        ("a.m4a", "alac", "stereo"),
        ("a.m4a", "alac", "4.0"),
        ("a.m4b", "aac", "mono"),
        ("a.mp4", "aac", "4.0"),
        ("a.m4v", "aac", "mono"),
        ("a.mp4", "flac", "mono"),
        ("a.mka", "flac", "mono"),
        ("a.mka", "pcm_s24le", "mono"),
        ("a.mov", "alac", "mono"),
        ("a.mov", "aac", "mono"),
        ("a.caf", "pcm_s16le", "mono"),
        ("a.caf", "alac", "mono"),
        ("a.ogg", "libopus", "mono"),
    ],
)
def test_the_container_codec_and_layout_are_the_inputs(name, codec, layout):
    make(name, codec, layout, first_frame=0 if name.endswith("m4v") else None)
    notes_of("denoise", name, *DENOISE, "-o", "out")
    assert kind(f"out/{name}") == kind(name)
    assert Path("out", name).read_bytes() != Path(name).read_bytes()


def test_a_named_file_stays_lossless_unless_a_bitrate_is_given():
    notes_of("denoise", make("a.m4a", "alac"), *DENOISE, "-o", "b.m4a")
    notes_of("denoise", "a.m4a", *DENOISE, "-o", "c.m4a", "--bitrate", "64")
    assert (kind("b.m4a")[1], kind("c.m4a")[1]) == ("alac", "aac")


def test_a_layout_that_the_inputs_codec_is_not_written_with_is_kept_in_another():
    notes = notes_of("denoise", make("a.mka", "aac", "6.1"), *DENOISE, "-o", "out")
    assert "becomes flac" in notes
    assert kind("out/a.mka")[1] == "flac"


def test_another_container_is_noted():
    notes = notes_of("denoise", make("a.aiff", "pcm_s16be"), *DENOISE, "-o", "out")
    assert "a.aiff is written as wav" in notes


def test_the_stream_that_plays_is_the_one_cleaned():
    make("a.mkv", "flac", sounds=(NOISY, NOISY), first_frame=0)
    assert "stream 2, its default" in notes_of("denoise", "a.mkv", *DENOISE, "-o", "b.mkv")
    levels = []
    for index in (0, 1):
        with av.open("b.mkv") as file:
            sound = np.hstack([frame.to_ndarray() for frame in file.decode(audio=index)])[0]
        levels.append(sound[: SR // 2].std() / sound[2 * SR :].std())
    assert levels[1] < levels[0] / 3


@pytest.mark.parametrize("command", ["denoise", "debleed"])
def test_lossy_sound_with_nothing_removed_is_copied(command):
    make("a.m4a", sounds=(TONE[: SR // 4] if command == "denoise" else TONE,))
    others = [make("b.m4a", sounds=(HISS,))] if command == "debleed" else []
    notes = notes_of(command, "a.m4a", *others, "-o", "out", "--bitrate", "32")
    assert Path("out/a.m4a").read_bytes() == Path("a.m4a").read_bytes()
    assert "--bitrate is not used" in notes


@pytest.mark.parametrize("format", ["mov", "mp4"])
def test_a_phones_tags_and_side_data_are_kept(format):
    date = {"com.apple.quicktime.creationdate": "2024-05-01T12:00:00+0200"}
    make("a.mov", first_frame=0, tags=date, options={"movflags": "use_metadata_tags"})
    data = bytearray(Path("a.mov").read_bytes())
    stereo = struct.pack(">I4s4xB", 13, b"st3d", 1)  # top and bottom
    at = data.rindex(b"moov")
    for name in (b"moov", b"trak", b"mdia", b"minf", b"stbl", b"stsd", b"mp4v"):
        at = data.index(name, at)
        data[at - 4 : at] = (int.from_bytes(data[at - 4 : at]) + len(stereo)).to_bytes(4)
    data[at + 82 : at + 82] = stereo
    Path("a.mov").write_bytes(data)
    with av.open(rewritten("a.mov", format)) as file:
        assert date.items() <= file.metadata.items()
        frames = list(file.decode(video=0))
    assert len(frames) == SECONDS * FPS
    assert "STEREO3D" in [key.name for key in frames[0].side_data]


def test_a_trim_stays_in_mp4_and_is_noted_in_matroska():
    make("a.mp4", first_frame=-5)
    with av.open(rewritten("a.mp4", "mp4")) as file:
        assert len(list(file.decode(video=0))) == SECONDS * FPS
    with pytest.warns(match="0.50 s before the sound begins; write mp4"):
        path = rewritten("a.mp4", "mkv")
    with av.open(path) as file:
        assert sum(frame.samples for frame in file.decode(audio=0)) == (SECONDS + 0.5) * SR


def test_subtitles_move_with_the_passage():
    times = [("0,100", "0,400"), ("0,500", "1,300"), ("1,500", "1,700"), ("1,800", "2,900")]
    cues = "".join(f"{n}\n00:00:0{a} --> 00:00:0{b}\n{n}\n\n" for n, (a, b) in enumerate(times, 1))
    make("a.mkv", "flac", first_frame=0, subtitles=cues)
    with av.open(rewritten("a.mkv", "mkv", start=1.0, duration=1.0)) as file:
        found = [(bytes(p), p.pts, p.duration) for p in file.demux(subtitles=0) if p.size]
    assert found == [(b"2", 0, 300), (b"3", 500, 200), (b"4", 800, 200)]


def test_a_remix_stays_lossless_or_says_that_the_input_is_gone():
    notes_of("separate", make("a.m4a", "alac"), "-k", "2", "-o", "out")
    notes_of("remix", "out/a", "--keep", "1", "-o", "b.m4a")
    assert kind("b.m4a")[1] == "alac"
    Path("a.m4a").unlink()
    assert "lossy aac" in notes_of("remix", "out/a", "--keep", "1", "-o", "c.m4a")


def test_a_plain_mix_of_lossy_sound_is_a_copy_unless_a_bitrate_is_given():
    notes_of("separate", make("a.m4a"), "-k", "2", "--mix", "-o", "b.m4a")
    notes_of("separate", "a.m4a", "-k", "2", "--mix", "-o", "c.m4a", "--bitrate", "16")
    assert Path("b.m4a").read_bytes() == Path("a.m4a").read_bytes()
    assert Path("c.m4a").stat().st_size < Path("a.m4a").stat().st_size


def test_an_m4a_tracks_language_is_named():
    with av.open(make("a.m4a")) as source, av.open("de.m4a", "w") as file:
        sound = file.add_stream_from_template(source.streams[0])
        sound.metadata["language"] = "deu"
        for packet in [packet for packet in source.demux() if packet.size]:
            packet.stream = sound
            file.mux(packet)
    assert "the track's language" in notes_of("denoise", "de.m4a", *DENOISE, "-o", "out")
