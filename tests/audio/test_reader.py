"""Reading whatever people bring, and writing what they ask for."""

import struct
from pathlib import Path

import av
import numpy as np
import pytest
import soundfile

import sepkit
from sepkit.audio.encode import wav
from sepkit.audio.reader import open_audio
from support import SR, hits, manifest, refusal, run, sdr, stems, tune

RATE = 44100
STEREO = (tune(RATE) * [[1], [-0.5]]).astype(np.float32)
QUICK = ("-k", 3, "--max-iter", 10)


def encode(path, codec, samples=STEREO, options=None, tracks=1, picture=None, **settings):
    with av.open(path, "w", options=options) as container:
        if picture:
            video = container.add_stream(picture, rate=1, width=16, height=16)
        streams = [
            container.add_stream(codec, rate=RATE, layout="stereo", **settings)
            for _ in range(tracks)
        ]
        if picture:
            container.mux([*video.encode(av.VideoFrame(16, 16, "yuv420p")), *video.encode()])
        for i, stream in enumerate(streams):
            frame = av.AudioFrame.from_ndarray(samples * np.float32(i == 0), "fltp", "stereo")
            frame.sample_rate, frame.pts = RATE, 0
            container.mux([*stream.encode(frame), *stream.encode()])


def samples_of(path, **passage):
    recording = open_audio(path, **passage)
    return recording.read(0, recording.n_samples)


@pytest.mark.parametrize(
    ("container", "subtype", "endian", "kept", "step"),
    [
        ("WAV", "PCM_U8", None, "PCM_16", 2**-15),
        ("WAV", "ULAW", None, "PCM_16", 2**-15),
        ("WAV", "PCM_16", "BIG", "PCM_16", 2**-15),
        ("WAVEX", "PCM_24", None, "PCM_24", 2**-23),
        ("RF64", "PCM_32", None, "PCM_32", 2**-31),
        ("WAV", "FLOAT", None, "FLOAT", 2**-23),
        ("WAV", "DOUBLE", None, "DOUBLE", 2**-50),
        ("AIFF", "PCM_24", None, "PCM_24", 2**-23),
        ("FLAC", "PCM_16", None, "PCM_16", 2**-15),
        ("FLAC", "PCM_24", None, "PCM_24", 2**-23),
        ("OGG", "VORBIS", None, "PCM_16", 2**-15),
        ("OGG", "OPUS", None, "PCM_16", 2**-15),
        ("MP3", "MPEG_LAYER_III", None, "PCM_16", 2**-15),
    ],
)
def test_files_add_up_and_keep_their_depth(container, subtype, endian, kept, step):
    soundfile.write("song", (tune(48000) * [[1], [0.3]]).T, 48000, subtype, endian, container)
    result = run("separate", "song", *QUICK)
    assert (result.status, result.err) == (0, "")
    info = soundfile.info("separated/song/01.wav")
    assert (info.subtype, info.samplerate, info.frames) == (kept, 48000, 3 * 48000)
    expected = soundfile.read("song")[0].T
    if subtype == "OPUS":  # its decoders need not agree to the bit, and PyAV's is the one used
        with av.open("song") as file:
            expected = np.hstack([frame.to_ndarray() for frame in file.decode(audio=0)])
    assert np.abs(stems("separated/song").sum(axis=0) - expected).max() <= 2 * step


@pytest.mark.parametrize(
    ("sr", "channels", "format"), [(8000, 1, "wav"), (192000, 6, "wav"), (96000, 8, "flac")]
)
def test_rates_and_channels_are_kept(sr, channels, format):
    audio = hits(0.5, sr)[:, None] * np.linspace(0.1, 0.5, channels)
    soundfile.write(f"song.{format}", audio, sr)
    assert run("separate", f"song.{format}", "--format", format, *QUICK).status == 0
    assert soundfile.info(f"separated/song/01.{format}").samplerate == sr
    np.testing.assert_allclose(stems("separated/song").sum(axis=0), audio.T, atol=1e-4)


@pytest.mark.parametrize(
    ("name", "codec", "more"),
    [
        ("a.m4a", "aac", {}),
        ("a.m4a", "alac", {}),
        ("a.wma", "wmav2", {"bit_rate": 128000}),
        ("a.mp4", "aac", {"picture": "mpeg4"}),
        ("a.mkv", "flac", {"picture": "mpeg4"}),
        ("a.mp3", "mp3", {}),
    ],
)
def test_other_formats_are_read_by_content(name, codec, more):
    encode(name, codec, **more)
    for alias in ("b.WAV", "c", "d.raw"):
        Path(alias).write_bytes(Path(name).read_bytes())
        found = samples_of(alias)
        assert abs(found.shape[1] - STEREO.shape[1]) < 4096
        assert np.sum(found**2, axis=1) == pytest.approx(np.sum(STEREO**2, axis=1), rel=0.15)


def test_cover_art_and_tags_are_ignored():
    encode("a.mp3", "mp3", options={"id3v2_version": "0"})
    picture = b"\0image/png\0\x03\0\x89PNG\r\n\x1a\n" + bytes(40)
    frame = b"APIC" + struct.pack(">IH", len(picture), 0) + picture
    Path("b.mp3").write_bytes(
        b"ID3\3\0\0" + struct.pack(">I", len(frame)) + frame + Path("a.mp3").read_bytes()
    )
    np.testing.assert_array_equal(samples_of("b.mp3"), samples_of("a.mp3"))
    with soundfile.SoundFile("c.wav", "w", SR, 1, "DOUBLE") as file:
        file.title = "A title"
        file.write(tune())
    np.testing.assert_array_equal(samples_of("c.wav")[0], tune())


def test_tags_need_not_be_utf8():
    with soundfile.SoundFile("a.flac", "w", SR, 1) as file:
        file.title = "cafe noir"
        file.write(tune())
    Path("b.flac").write_bytes(Path("a.flac").read_bytes().replace(b"cafe noir", b"caf\xe9 noir"))
    np.testing.assert_allclose(samples_of("b.flac")[0], tune(), atol=2**-14)


def test_the_first_of_several_streams_is_used():
    encode("a.mp4", "aac", tracks=2)
    with pytest.warns(sepkit.SepkitWarning, match="2 audio streams"):
        assert np.abs(samples_of("a.mp4")).max() > 0.1


def test_a_vbr_mp3_without_its_header_is_read_whole():
    soundfile.write(
        "a.mp3", np.r_[hits(1, RATE), np.zeros(9 * RATE)], RATE, bitrate_mode="VARIABLE"
    )
    Path("b.mp3").write_bytes(Path("a.mp3").read_bytes().replace(b"Xing", bytes(4), 1))
    assert 10 <= open_audio("b.mp3").seconds < 10.2


@pytest.mark.parametrize("name", ["a.mp3", "a.ogg", "a.flac", "a.wav"])
def test_a_passage_has_the_right_samples(name):
    soundfile.write(name, STEREO.T, RATE)
    assert run("separate", name, "--start", "0:01.3", "--duration", 1, *QUICK).status == 0
    expected = soundfile.read(name)[0].T[:, 57330:][:, :RATE]
    np.testing.assert_allclose(stems("separated/a").sum(axis=0), expected, atol=1e-4)


@pytest.mark.parametrize("name", ["a.wav", "a.aiff", "a.rf64", "a.flac"])
def test_a_file_cut_short_gives_what_is_there_and_says_so(name):
    soundfile.write(name, hits(3), SR)
    whole, data = samples_of(name), Path(name).read_bytes()
    Path(name).write_bytes(data[: len(data) // 2])
    with pytest.warns(sepkit.SepkitWarning, match="cut short"):
        part = samples_of(name)
    assert SR < part.shape[1] < 2 * SR
    np.testing.assert_array_equal(part, whole[:, : part.shape[1]])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("length", [0, 0x7FFFF000, 0x7FFFFFFF, 0xFFFFFFFF])
def test_a_wav_from_a_pipe(song, length):
    data = bytearray(Path("song.wav").read_bytes())
    data[4:8] = data[40:44] = struct.pack("<I", length)
    Path("piped.wav").write_bytes(data)
    np.testing.assert_array_equal(samples_of("piped.wav"), song)


def test_absurd_headers(song):
    data = Path("song.wav").read_bytes()
    Path("rate.wav").write_bytes(data[:24] + struct.pack("<I", 2_000_000_000) + data[28:])
    Path("channels.wav").write_bytes(data[:22] + struct.pack("<H", 1000) + data[24:])
    assert "limit is 768000" in refusal(1, "separate", "rate.wav")
    assert "limit is 64" in refusal(1, "separate", "channels.wav")
    soundfile.write("a.flac", tune(), SR)
    flac = bytearray(Path("a.flac").read_bytes())
    flac[21:26] = bytes([flac[21] | 15, 255, 255, 255, 255])  # 68 billion samples
    Path("a.flac").write_bytes(flac)
    with pytest.warns(sepkit.SepkitWarning, match="cut short"):
        assert samples_of("a.flac").shape == (1, 3 * SR)


def test_each_unusable_file_gets_its_own_line(song):
    Path("empty.wav").touch()
    Path("text.wav").write_text("These are not samples.\n" * 50)
    Path("list.wav").write_text("ffconcat version 1.0\nfile song.wav\n")
    soundfile.write("none.wav", np.zeros(0), SR)
    causes = {
        "missing": "not exist",
        "empty": "is empty",
        "text": "not audio",
        "list": "not audio",
        "none": "no samples",
    }
    for name, cause in causes.items():
        line = refusal(1, "separate", f"{name}.wav")
        assert cause in line and f"{name}.wav" in line
    assert not Path("separated").exists()


@pytest.mark.parametrize("suffix", ["wav", "flac", "mp3", "ogg"])
def test_damaged_files_never_crash(suffix):
    soundfile.write(f"a.{suffix}", tune()[:6000], SR)
    data, rng = np.fromfile(f"a.{suffix}", np.uint8), np.random.default_rng(0)
    for _ in range(15):
        damaged = data[: rng.integers(20, 2 * len(data))].copy()
        damaged[rng.integers(min(len(damaged), rng.choice([60, 9999])), size=3)] = rng.integers(
            256, size=3
        )
        damaged.tofile("b")
        result = run("separate", "b", "-k", 2, "--max-iter", 1)
        assert result.status == 0 or result.err.splitlines()[-1].startswith("error: b")


@pytest.mark.parametrize("format", ["mp3", "ogg"])
def test_long_lossy_output(format):
    audio = np.tile(tune(RATE), 18)
    sepkit.separate(audio, RATE, n_components=1, max_iter=1).save("out", format=format)
    assert sdr(audio, stems("out")[0, 0]) > 15
    assert sdr(audio, sepkit.load("out").sources["01"]) > 15


def test_a_large_wav_becomes_rf64(song, monkeypatch):
    monkeypatch.setattr(wav, "LARGEST", 1000)
    run("separate", "song.wav", *QUICK)
    assert soundfile.info("separated/song/01.wav").format == "RF64"


@pytest.mark.parametrize(
    ("sr", "channels", "format", "cause"),
    [
        (96000, 2, "mp3", "96000 Hz"),
        (48000, 6, "mp3", "6 channels"),
        (8000, 9, "flac", "9 channels"),
        (384000, 1, "ogg", "384000"),
    ],
)
def test_a_format_that_cannot_hold_the_input_is_refused_before_its_samples(
    sr, channels, format, cause
):
    soundfile.write("a.wav", np.full((99, channels), np.nan), sr, "FLOAT")
    assert cause in refusal(1, "separate", "a.wav", "--format", format)


@pytest.mark.parametrize(
    ("options", "subtype"),
    [
        ([], "FLOAT"),
        (["--bit-depth", 16], "PCM_16"),
        (["--format", "flac"], "PCM_16"),
        (["--format", "ogg"], "VORBIS"),
    ],
)
def test_a_limited_master_does_not_clip(options, subtype):
    soundfile.write("loud.wav", np.clip(40 * tune(), -1, 1), SR)
    result = run("separate", "loud.wav", *options)
    written, record = stems("separated/loud"), manifest("separated/loud")
    assert "would clip" in result.err
    assert soundfile.info(f"separated/loud/{record['sources'][0]['file']}").subtype == subtype
    assert (record["gain"] == 1) == (np.abs(written).max() > 1) == (subtype == "FLOAT")
    truth, least = soundfile.read("loud.wav")[0], 10 if subtype == "VORBIS" else 80
    assert sdr(truth, written.sum(axis=0)[0] / record["gain"]) > least
    assert sdr(truth, sum(sepkit.load("separated/loud").sources.values())) > least
