"""What cameras, taggers and full disks bring to a mix."""

import errno
import io
from contextlib import ExitStack
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest
import soundfile

from sepkit.audio.encode.pyav import CodedEncoder
from sepkit.audio.formats import Quality
from sepkit.audio.tags import Tags
from support import run

RATE = 48_000
TIMECODE = "01:00:00:00"


def mix(source, target, *flags):
    result = run("separate", source, "-k", 2, "--max-iter", 2, "--mix", "-o", target, *flags)
    assert result.status == 0, result.err
    return result.err


def film(path, codec="libx264", prepare=lambda container, picture: None, **settings):
    """Two seconds that grow brighter."""
    with av.open(path, "w") as container:
        picture = container.add_stream(codec, 10, width=64, height=64, gop_size=10, **settings)
        sound = container.add_stream("aac", RATE, layout="mono")
        prepare(container, picture)
        for number in range(20):
            frame = av.VideoFrame.from_ndarray(np.full((64, 64, 3), 4 * number, np.uint8), "rgb24")
            container.mux(picture.encode(frame))
        noise = np.random.default_rng(0).normal(0, 0.1, (1, 2 * RATE)).astype(np.float32)
        frame = av.AudioFrame.from_ndarray(noise, "fltp", "mono")
        frame.sample_rate, frame.pts = RATE, 0
        container.mux([*picture.encode(), *sound.encode(frame), *sound.encode()])


@pytest.mark.parametrize(
    ("codec", "name", "settings"),
    [
        ("libx265", "hvc1", {"options": {"x265-params": "log-level=none"}}),
        ("prores_ks", "ap4h", {"pix_fmt": "yuv444p10le"}),
    ],
)
def test_the_picture_keeps_the_name_that_players_go_by(codec, name, settings):
    film("a.mov", codec, codec_tag=name, **settings)
    mix("a.mov", "b.mov")
    with av.open("b.mov") as file:
        assert file.streams.video[0].codec_context.codec_tag == name


def test_a_shape_that_only_the_container_states_is_kept_or_noted():
    film("a.mp4", prepare=lambda _, p: setattr(p.codec_context, "sample_aspect_ratio", Fraction(1)))
    data = Path("a.mp4").read_bytes()
    Path("a.mp4").write_bytes(data.replace(b"pasp\0\0\0\1", b"pasp\0\0\0\2"))
    assert "aspect ratio" in mix("a.mp4", "b.mkv")
    assert mix("a.mp4", "b.mp4") == ""
    with av.open("b.mp4") as file:
        assert file.streams.video[0].sample_aspect_ratio == 2


def with_timecode_and_a_chapter(container, picture):
    picture.metadata["timecode"] = TIMECODE
    times = {"start": 0, "end": 2, "time_base": Fraction(1)}
    container.set_chapters([{"id": 1, "metadata": {"title": "One"}, **times}])


@pytest.mark.parametrize("target", ["b.mov", "b.mp4"])
def test_timecode_and_chapters_are_kept_without_a_note(target):
    film("a.mov", prepare=with_timecode_and_a_chapter)
    assert mix("a.mov", target, "--remove", 1) == ""
    with av.open("a.mov") as source, av.open(target) as file:
        before, after = (each.streams.video[0].metadata["timecode"] for each in (source, file))
        assert after == before
        assert [chapter["metadata"]["title"] for chapter in file.chapters()] == ["One"]
    assert "timecode is left out" in mix("a.mov", target, "--start", 1.2, "--overwrite")
    with av.open(target) as file:
        assert "timecode" not in file.streams.video[0].metadata


def test_a_phones_data_track_is_left_out_with_a_note():
    film("a.mov", prepare=lambda _, picture: picture.metadata.update(timecode=TIMECODE))
    Path("a.mov").write_bytes(Path("a.mov").read_bytes().replace(b"tmcd", b"mebx"))
    assert "stream 3 (data" in mix("a.mov", "b.mov", "--remove", 1)  # or it is only copied


@pytest.mark.parametrize("target", ["b.mp4", "b.mkv"])
def test_an_avis_frames_are_shown_in_order(target):
    film("a.avi", options={"x264-params": "bframes=3:b-adapt=0:scenecut=0"})
    assert "cannot keep" not in mix("a.avi", target)
    with av.open(target) as file:
        times = [frame.time for frame in file.decode(video=0)]
    np.testing.assert_allclose(np.diff(times), [0.1] * 19, atol=0.002)


@pytest.mark.parametrize("n_samples", [1, 1025])
@pytest.mark.parametrize("target", ["b.m4a", "b.opus", "b.webm"])
def test_the_last_samples_are_not_lost(target, n_samples):
    soundfile.write("a.wav", np.full(n_samples, 0.5), 44100)
    mix("a.wav", target)
    with av.open(target) as file:
        assert sum(frame.samples for frame in file.decode(audio=0)) >= n_samples


def tagged_flac(tags):
    with av.open("a.flac", "w") as container:
        container.metadata.update(tags)
        sound = container.add_stream("flac", RATE, layout="mono")
        frame = av.AudioFrame.from_ndarray(np.full((1, 4800), 99, np.int16), "s16", "mono")
        frame.sample_rate = RATE
        container.mux([*sound.encode(frame), *sound.encode()])


@pytest.mark.parametrize("words", ["la\nla", "曲"])
def test_an_mp3s_comment_and_lyrics_are_where_players_look(words):
    tags = {"comment": words, "lyrics": 2 * words, "mood": "calm"}
    tagged_flac(tags)
    assert "cannot keep" not in mix("a.flac", "b.mp3")
    data = Path("b.mp3").read_bytes()
    assert [data.count(kind) for kind in (b"COMM", b"USLT", b"TXXX")] == [1, 1, 1]
    mix("b.mp3", "c.flac")
    with av.open("c.flac") as file:
        assert {name: file.metadata[name.upper()] for name in tags} == tags


def test_tags_under_other_names_reach_an_m4a():
    tagged_flac({"lyrics-eng": "la la", "YEAR": "1999", "iTunPGAP": "0"})
    assert "cannot keep" not in mix("a.flac", "b.m4a")
    with av.open("b.m4a") as file:
        assert (file.metadata["lyrics"], file.metadata["date"]) == ("la la", "1999")


class SmallDisk(io.BytesIO):
    def write(self, data):
        if self.tell() + len(data) > 10_000:
            raise OSError(errno.ENOSPC, "No space left on device")
        return super().write(data)


@pytest.mark.parametrize("format", ["flac", "mp3", "m4a", "opus", "mov", "mkv"])
def test_a_full_disk_is_named_and_nothing_is_printed(format, capfd):
    form = Quality(format).holding(RATE, 1, "16", None)
    noise = np.random.default_rng(0).normal(0, 0.1, (1, 4 * RATE))
    with pytest.raises(OSError, match="No space left"), ExitStack() as stack:
        encoder = CodedEncoder(SmallDisk(), form, Tags(), None, stack)
        encoder.write(form.encode(noise))
        encoder.close()
    assert capfd.readouterr().err == ""
