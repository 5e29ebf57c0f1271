"""One command, one file: mixes, videos and tags, read back with PyAV."""

import io
import json
import struct
import subprocess
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest
import soundfile

import sepkit
from support import SEPKIT, SR, hits, refusal, run, sdr, snapshot, stems, tune

RATE = 44100
QUICK = ("-k", 2, "--max-iter", 5)
TAGS = {"title": "Señor <b>", "artist": "曲", "album": "Record", "date": "2020", "track": "3"}
LOSSY = ["mp3", "ogg", "m4a", "opus"]


def png():
    encoder = av.CodecContext.create("png", "w")
    encoder.width, encoder.height, encoder.pix_fmt = 8, 8, "rgb24"
    frame = av.VideoFrame.from_ndarray(np.full((8, 8, 3), 99, np.uint8), "rgb24")
    return bytes((encoder.encode(frame) + encoder.encode(None))[0])


def mux_sound(container, stream, samples, sr, start=0):
    frame = av.AudioFrame.from_ndarray(np.float32(samples), "fltp", f"{len(samples)}c")
    frame.sample_rate, frame.time_base, frame.pts = sr, Fraction(1, sr), round(start * sr)
    container.mux([*stream.encode(frame), *stream.encode()])


def tagged_mp3(path, samples):
    with av.open(path, "w") as container:
        container.metadata.update(TAGS | {"replaygain_track_gain": "-3 dB"})
        sound = container.add_stream("libmp3lame", RATE, layout="stereo")
        picture = container.add_stream("png", width=8, height=8, pix_fmt="rgb24")
        picture.disposition = av.stream.Disposition.attached_pic
        packet = av.Packet(png())
        packet.stream, packet.pts, packet.time_base = picture, 0, Fraction(1, 25)
        container.mux(packet)
        mux_sound(container, sound, samples, RATE)


def tags_of(path):
    with av.open(str(path)) as file:
        found = {k.lower(): v for k, v in (file.streams.audio[0].metadata | file.metadata).items()}
        covers = [bytes(next(file.demux(stream))) for stream in file.streams.video]
    return found, covers


def sound_of(path, stream=0, sr=RATE):
    """The time of the first sample, and (channels, samples)."""
    with av.open(str(path)) as file:
        frames = list(file.decode(audio=stream))
    converter = av.AudioResampler("fltp", rate=sr)
    blocks = [out.to_ndarray() for frame in [*frames, None] for out in converter.resample(frame)]
    return frames[0].time, np.hstack(blocks)


@pytest.mark.parametrize("format", ["wav", "flac", *LOSSY])
def test_a_drumless_track_with_its_tags_and_cover(format):
    keys = tune(RATE) * [[1], [0.5]]
    tagged_mp3("song.mp3", keys + 0.5 * hits(3, RATE))
    soundfile.write("drums.wav", hits(1, RATE, seed=2), RATE)
    guide = ("--example", "drums=drums.wav", "-k", 8)
    result = run("separate", "song.mp3", *guide, "--remove", "drums", "-o", f"out.{format}")
    assert result.status == 0 and result.out == f"Wrote out.{format}\n"
    assert "cannot keep" not in result.err
    tags, covers = tags_of(f"out.{format}")
    assert TAGS.items() <= tags.items() and covers == [png()]
    assert "replaygain_track_gain" not in tags
    found = sound_of(f"out.{format}")[1]
    assert 0 <= found.shape[1] - keys.shape[1] < (1024 if format == "m4a" else 2)
    assert sdr(keys, found[:, : keys.shape[1]]) > sdr(keys, keys + 0.5 * hits(3, RATE)) + 3


@pytest.mark.filterwarnings("ignore::sepkit.SepkitWarning")
@pytest.mark.parametrize("format", ["wav", "flac", *LOSSY])
def test_stems_say_which_they_are_and_a_remix_has_the_tags_again(format):
    tagged_mp3("song.mp3", tune(RATE) * [[1], [0.5]])
    assert run("separate", "song.mp3", *QUICK, "--format", format).status == 0
    tags, covers = tags_of(f"separated/song/02.{format}")
    assert (tags["title"], tags["artist"], covers) == ("Señor <b> (02)", "曲", [png()])
    whole = sound_of("song.mp3")[1]
    Path("song.mp3").unlink()
    assert run("remix", "separated/song", "--mix", "-o", "again.flac").status == 0
    tags, covers = tags_of("again.flac")
    assert TAGS.items() <= tags.items() and covers == [png()]
    assert sdr(whole, sound_of("again.flac")[1]) > 20


@pytest.mark.parametrize("format", LOSSY)
def test_bitrates(format):
    noise = np.random.default_rng(0).normal(0, 0.1, (2, 4 * RATE))
    soundfile.write("a.wav", noise.T, RATE)
    for flags, expected in (([], 192 if format == "opus" else 256), (["--bitrate", "96k"], 96)):
        run("separate", "a.wav", *QUICK, "--mix", "-o", f"b.{format}", "--overwrite", *flags)
        kilobits = Path(f"b.{format}").stat().st_size / 125 / 4
        assert kilobits == pytest.approx(expected, rel=0.05 if format == "mp3" else 0.4)


def test_a_mix_is_the_weighted_sum_of_the_stems_by_every_door(song):
    result = sepkit.separate("song.wav", n_components=3)
    a, b, c = result.sources.values()
    result.save("out", bit_depth=32)
    choices = [
        (["--keep", "01", "--keep", 3], {"keep": ["01", 3]}, a + c),
        (["--remove", "03"], {"remove": "03"}, a + b),
        (
            ["--gain", "02=-20", "--gain", "03=3"],
            {"gains": {"02": -20, "03": 3}},
            a + b / 10 + c * 10**0.15,
        ),
    ]
    for flags, keywords, expected in choices:
        run("separate", "song.wav", "-k", 3, *flags, "-o", "1.wav", "--overwrite")
        run("remix", "out", "--mix", *flags, "-o", "2.wav", "--overwrite")
        result.export("3.wav", overwrite=True, **keywords)
        result.export(file := io.BytesIO(), **keywords)
        for source in ("1.wav", "2.wav", "3.wav", io.BytesIO(file.getvalue())):
            np.testing.assert_allclose(soundfile.read(source)[0].T, expected, atol=2**-15)
    run("remix", "out", "--group", "low=1,2", "--keep", "low")
    np.testing.assert_allclose(soundfile.read("out-remix.wav")[0].T, a + b, atol=2**-15)


@pytest.mark.parametrize(
    ("status", "options", "message"),
    [
        (2, "--stems four --remove drum", "vocals, drums, bass, other"),
        (2, "-k 2 --remove 1 --remove 2", "no source is left"),
        (2, "--keep 1 --gain 02=3", "left out"),
        (2, "--mix -o a.xyz", "wav, flac"),
        (2, "--mix -o a.mp3 --format ogg", "leave the format out"),
        (2, "--mix --report", "folder of stems"),
        (2, "--format mp4", "--mix"),
        (2, "--bitrate 128", "lossless"),
        (2, "-o -", "--keep"),
        (2, "other.wav --mix -o a.wav", "give a folder"),
        (1, "--mix -o a.mp3 --bitrate 320", "it takes 8, 16"),
        (1, "--mix -o song.wav --overwrite", "is an input"),
        (1, "--mix -o link.wav --overwrite", "is an input"),
        (1, "--mix -o . --overwrite", "is an input"),
        (1, "--example a=other.wav@0-1 --keep a -o other.wav --overwrite", "is an input"),
        (1, "--mix -o other.wav", "--overwrite"),
        (1, "--stream 2", "only stream 1"),
    ],
)
def test_refusals_come_before_the_fit(song, status, options, message, monkeypatch):
    monkeypatch.setattr("sepkit.api.batch.separation.separate_recording", None)
    soundfile.write("other.wav", tune(), SR)
    Path("link.wav").hardlink_to("song.wav")
    before = snapshot(".")
    assert message in refusal(status, "separate", "song.wav", *options.split())
    assert snapshot(".") == before


def test_a_remix_never_replaces_its_stems_or_their_input(song):
    run("separate", "song.wav", *QUICK)
    for target in ("song.wav", "separated/song/01.wav"):
        flags = ("--keep", 1, "-o", target, "--overwrite")
        assert "is an input" in refusal(1, "remix", "separated/song", *flags)


def test_a_library_is_mirrored():
    for name in ("x/a.wav", "x/a.flac", "y/z/a.wav", "b.wav"):
        Path("library", name).parent.mkdir(parents=True, exist_ok=True)
        soundfile.write(f"library/{name}", tune(), SR)
    flags = ("separate", "library", *QUICK, "--tree", "-o")
    assert run(*flags, "mixes", "--remove", 1, "--format", "mp3", "-j", 2).status == 0
    assert set(map(str, snapshot("mixes"))) == {"x/a.mp3", "x/a-wav.mp3", "y/z/a.mp3", "b.mp3"}
    again = run(*flags, "mixes", "--remove", 1, "--format", "mp3", "--skip-existing", "--json")
    assert json.loads(again.out)["skipped"] == 4
    assert run(*flags, "stems").status == 0 and len(stems("stems/y/z/a")) == 2


def test_pipes(song):
    command = [*SEPKIT, "separate", "-", *map(str, QUICK)]
    data = Path("song.wav").read_bytes()
    piped = subprocess.run([*command, "--keep", "1", "-o", "-"], input=data, capture_output=True)
    subprocess.run(command, input=data, check=True)
    found = soundfile.read(io.BytesIO(piped.stdout))[0].T
    np.testing.assert_allclose(found, stems("separated/stdin")[0], atol=2**-15)
    broken = subprocess.run(command, input=b"not audio" * 99, capture_output=True)
    assert broken.stderr.startswith(b"error: stdin is not audio")


def test_bytes_file_objects_and_progress(song):
    seen = []
    with open("song.wav", "rb") as file:
        for audio in (file, Path("song.wav").read_bytes()):
            result = sepkit.separate(
                audio, examples={"a": "@0-1"}, progress=lambda *a: seen.append(a)
            )
            np.testing.assert_allclose(sum(result.sources.values()), song, atol=1e-6)
    assert {"reading", "factorising"} <= {stage for stage, _ in seen}
    assert all(0 <= share <= 1 for _, share in seen)
    with pytest.raises(sepkit.Cancelled):
        sepkit.separate("song.wav", progress=lambda stage, _: stage == "factorising")
    with pytest.raises(ZeroDivisionError):
        sepkit.separate(song, SR, progress=lambda stage, _: 1 / (stage != "factorising") < 0)
    with pytest.raises(sepkit.Cancelled):
        result.export("a.wav", progress=lambda *_: True)
    assert list(map(str, snapshot("."))) == ["song.wav"]


def chunk(name, content):
    return name + struct.pack("<I", len(content)) + content + bytes(len(content) % 2)


def test_a_broadcast_wavs_timecode_and_markers_move_with_the_start():
    soundfile.write("take.wav", tune(), SR, "PCM_24")
    bext = b"scene 1".ljust(338, b"\0") + struct.pack("<Q", 2**33) + bytes(256)
    cues = [struct.pack("<II4sIII", i, at, b"data", 0, 0, at) for i, at in ((1, 100), (2, 2 * SR))]
    body = Path("take.wav").read_bytes()[8:] + chunk(b"bext", bext)
    body += chunk(b"cue ", struct.pack("<I", 2) + b"".join(cues))
    body += chunk(b"LIST", b"adtl" + chunk(b"labl", b"\2\0\0\0caf\xe9\0"))
    Path("take.wav").write_bytes(chunk(b"RIFF", body))
    run("separate", "take.wav", *QUICK, "--start", 1)
    run("remix", "separated/take", "--mix", "-o", "mix.wav")
    for path in ("separated/take/01.wav", "mix.wav"):
        with av.open(path) as file:
            assert int(file.metadata["time_reference"]) == 2**33 + SR
            assert file.metadata["comment"] == "scene 1"
            (marker,) = file.chapters()
        assert (marker["start"] * marker["time_base"], marker["metadata"]["title"]) == (1, "café")
    assert "WAV chunk bext" in run("remix", "separated/take", "--mix", "-o", "mix.flac").err


def video(path, picture="libx264", sound="aac", delay=0.0, origin=0):
    """Four seconds, with a key frame in each. The first sound has a burst 2 s into the picture."""
    burst = np.zeros((1, round((4 - delay) * 48000)))
    burst[0, round((2 - delay) * 48000) :][:4800] = hits(0.1, 48000)
    with av.open(path, "w") as container:
        frames = container.add_stream(picture, 10, width=32, height=32, gop_size=10)
        sounds = [container.add_stream(sound, 48000, layout="mono") for _ in range(2)]
        sounds[1].metadata["language"] = "fra"
        for number in range(40):
            frame = av.VideoFrame.from_ndarray(np.full((32, 32, 3), number, np.uint8), "rgb24")
            frame.pts = 10 * origin + number
            container.mux(frames.encode(frame))
        container.mux(frames.encode())
        mux_sound(container, sounds[0], burst, 48000, origin + delay)
        mux_sound(container, sounds[1], tune(48000)[None], 48000, origin)


def picture_of(path):
    with av.open(path) as file:
        return [(float(p.pts * p.time_base), bytes(p)) for p in file.demux(video=0) if p.size]


def burst_after_first_picture(path):
    start, samples = sound_of(path, sr=48000)
    at = np.correlate(samples[0], hits(0.1, 48000)[:500]).argmax()
    return start + at / 48000 - min(picture_of(path))[0]


@pytest.mark.parametrize(
    ("source", "target", "more"),
    [
        ("a.mp4", "b.mp4", {}),
        ("a.mp4", "b.mov", {"delay": 1.0}),
        ("a.mp4", "b.mkv", {}),
        ("a.mkv", "b.mp4", {"delay": 0.5, "sound": "flac"}),
        ("a.mkv", "b.mkv", {"origin": 7}),
        ("a.webm", "b.webm", {"picture": "libvpx", "sound": "libopus"}),
    ],
)
def test_a_video_keeps_its_picture_its_sync_and_its_other_streams(source, target, more):
    video(source, **more)
    assert run("separate", source, *QUICK, "--mix", "-o", target).status == 0
    before, after = picture_of(source), picture_of(target)
    assert [data for _, data in after] == [data for _, data in before]
    assert burst_after_first_picture(target) == pytest.approx(
        burst_after_first_picture(source), abs=0.002
    )
    with av.open(target) as file:
        assert file.streams.audio[1].metadata["language"] == "fra"
    assert np.abs(sound_of(target, 1)[1]).max() > 0.1


def test_a_passage_of_a_video_is_cut_at_a_key_frame():
    video("a.mp4")
    result = run(
        "separate", "a.mp4", *QUICK, "--mix", "--start", 1.5, "--duration", 1, "-o", "b.mp4"
    )
    assert "key frame, 0.50 s before" in result.err
    assert 15 <= len(picture_of("b.mp4")) < 20
    assert burst_after_first_picture("b.mp4") == pytest.approx(1, abs=0.002)


def test_a_videos_stream_is_chosen_and_its_picture_must_fit():
    video("a.mp4")
    assert "write mkv" in run("separate", "a.mp4", "--mix", "-o", "b.webm").err
    run("separate", "a.mp4", *QUICK, "--stream", 2)
    assert run("remix", "separated/a", "--gain", "01=-99", "--remove", 2, "-o", "b.mp4").status == 0
    assert np.abs(sound_of("b.mp4", 1)[1]).max() < 1e-3 < np.abs(sound_of("b.mp4", 0)[1]).max()
    Path("a.mp4").unlink()
    assert "moved or changed" in refusal(1, "remix", "separated/a", "--mix", "-o", "c.mp4")


def test_help_has_headings_and_no_type_names():
    for command in ("separate", "remix", "learn", "compare", "evaluate"):
        assert not set("<>{}") & set(
            run(command, "--help")
            .out.replace("{stem}", "")
            .replace("{ext}", "")
            .replace("{track}", "")
        )
    shown = run("separate", "--help").out
    assert "[OPTIONS] INPUT...\n" in shown
    assert shown.index("--stems vocals|") < shown.index("Output:") < shown.index("--beta")


@pytest.mark.parametrize("command", ["denoise", "debleed"])
def test_in_their_own_formats_inputs_take_the_depth_or_the_bitrate(command):
    soundfile.write("a.wav", tune(), SR)
    soundfile.write("b.mp3", hits(3), SR)
    words = (command, "a.wav", "b.mp3", "--format", "input", "-o", "out")
    assert "bit depth" in refusal(2, command, "b.mp3", "--bit-depth", 7)
    assert "bitrate" in refusal(2, command, "a.wav", "--bitrate", "high")
    assert "a.wav is written as wav, so the bitrate" in run(*words, "--bitrate", 32).err
    words += ("--overwrite",)
    assert "b.mp3 is written as mp3, so the bit depth" in run(*words, "--bit-depth", 24).err
    both = run(*words, "--bit-depth", 24, "--bitrate", 32)
    assert both.status == 0 and "so the bit" not in both.err
    assert soundfile.info("out/a.wav").subtype == "PCM_24"
    if command == "debleed":  # the two share no sound, so there is no bleed to remove
        assert "b.mp3, so it is copied, and --bitrate is not used" in both.err
        assert Path("out/b.mp3").read_bytes() == Path("b.mp3").read_bytes()
        return
    assert "not used" not in both.err
    with av.open("out/b.mp3") as file:
        assert file.streams.audio[0].bit_rate == 32_000


def test_a_newcomers_way_to_a_karaoke_file_is_signposted():
    soundfile.write("a.wav", tune(), SR)
    assert "--stems four" in refusal(2, "separate", "a.wav", "--remove", "vocals", "-o", "k.mp3")
    words = ("separate", "a.wav", "--stems", "vocals", "-o", "k.mp3")
    assert "will be a folder" in run(*words).err
    again = run(*words, "--remove", "Vocals")
    assert again.status == 0 and "k.mp3 is a folder" in again.err
    assert "k.mp3 is a folder" in run("remix", "k.mp3/a", "--mix", "-o", "k.mp3", "--overwrite").err
