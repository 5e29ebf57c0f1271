"""A sample keeps its time and its speaker, and whatever is filled in or changed gets a note."""

import struct
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest
import soundfile
from scipy import signal

import sepkit
from sepkit.audio.reader import open_audio, open_written
from sepkit.utils.errors import InputError, SettingsError
from sepkit.utils.feedback import listening
from support import sdr

RATE = 48000
LAYOUTS = {
    "mono": ["FC"],
    "stereo": ["FL", "FR"],
    "3.0": ["FL", "FR", "FC"],
    "4.0": ["FL", "FR", "FC", "BC"],
    "quad": ["FL", "FR", "BL", "BR"],
    "5.1": ["FL", "FR", "FC", "LFE", "BL", "BR"],
    "5.1(side)": ["FL", "FR", "FC", "LFE", "SL", "SR"],
    "7.1": ["FL", "FR", "FC", "LFE", "BL", "BR", "SL", "SR"],
}


def noise(seconds, layout="mono", seed=0):
    """Different on each speaker, and low enough for lossy codecs to keep its waveform."""
    rng = np.random.default_rng(seed)
    rows = []
    for name in LAYOUTS[layout]:
        lowpass = signal.butter(6, 80 if name == "LFE" else 2500, fs=RATE, output="sos")
        row = signal.sosfilt(lowpass, rng.normal(size=round(seconds * RATE)))
        rows.append(0.1 * row / row.std())
    return np.array(rows, np.float32)


def encode(
    path, codec, samples, layout="mono", *, clock=0, delay=None, retime=None, rate=RATE, pictures=25
):
    """The sound starts `delay` seconds after a picture, if that is given, and that at `clock`.

    `retime` gives a packet's new time in seconds, or None to lose it.
    """
    with av.open(str(path), "w") as container:
        audio = container.add_stream(codec, rate=rate, layout=layout)
        audio.codec_context.bit_rate = (96000 if rate > 24000 else 32000) * len(samples)
        packets = []
        if delay is not None:
            kind = "flv" if str(path).endswith("flv") else "mpeg2video"
            kind = "libvpx" if str(path).endswith("webm") else kind
            video = container.add_stream(kind, rate=25, width=32, height=32)
            for i in range(pictures):
                picture = av.VideoFrame.from_ndarray(np.zeros((48, 32), np.uint8), "yuv420p")
                picture.pts = 25 * clock + i
                packets += video.encode(picture)
            packets += video.encode()
        frame = av.AudioFrame.from_ndarray(samples, "fltp", layout)
        frame.sample_rate, frame.time_base = rate, Fraction(1, rate)
        frame.pts = round((clock + (delay or 0)) * rate)
        for packet in [*audio.encode(frame), *audio.encode()]:
            if retime and packet.size:
                if (time := retime(float(packet.pts * packet.time_base))) is None:
                    continue
                packet.pts = packet.dts = round(time / packet.time_base)
            packets.append(packet)
        container.mux(packets)


def read(path, **options):
    notes = []
    with listening(notes.append):
        recording = open_audio(path, **options)
    return recording.read(0, recording.n_samples), notes


def place_of(piece, samples):
    return np.argmax(signal.correlate(samples, piece, "valid"))


def shift(samples, truth, seconds):
    """How many samples later than in `truth` its 0.2 s from `seconds` on are found."""
    first = round(seconds * RATE)
    return place_of(truth[0, first : first + RATE // 5], samples[0]) - first


def ogg_pages(path):
    return [b"OggS" + page for page in Path(path).read_bytes().split(b"OggS")[1:]]


def write_ogg(path, samples, subtype="VORBIS", rate=RATE):
    soundfile.write(path, samples.T, rate, subtype, format="OGG")
    return Path(path).read_bytes()


# The container, the codec, layouts that the pair holds, the ticks of its clock in a second if it
# can hold a picture, and the priming of the encoder where the container cannot mark it.
KINDS = [
    ("wav", "pcm_s24le", ["stereo", "4.0", "quad", "5.1(side)", "7.1"], None, 0),
    ("caf", "pcm_s16le", ["mono", "5.1(side)"], None, 0),
    ("aiff", "pcm_s16be", ["stereo", "4.0"], None, 0),
    ("flac", "flac", ["stereo", "4.0", "5.1", "7.1"], None, 0),
    ("wv", "wavpack", ["stereo", "5.1"], None, 0),
    ("mp3", "libmp3lame", ["mono", "stereo"], None, 0),
    ("opus", "libopus", ["stereo", "3.0", "5.1", "7.1"], None, 0),
    ("oga", "flac", ["mono", "quad"], None, 0),
    ("m4a", "aac", ["mono", "stereo", "5.1"], None, 0),
    ("m4a", "alac", ["stereo", "4.0", "5.1"], None, 0),
    ("mp4", "aac", ["stereo", "5.1"], 1000, 0),
    ("mov", "pcm_s16le", ["stereo", "5.1"], 1000, 0),
    ("mkv", "flac", ["mono", "5.1", "7.1"], 1000, 0),
    ("mkv", "libopus", ["stereo", "5.1"], 1000, 0),
    ("webm", "libopus", ["mono", "stereo"], 1000, 0),
    ("ts", "aac", ["stereo", "5.1"], 90000, 1024),
    ("ts", "ac3", ["stereo", "5.1(side)"], 90000, 256),
    ("ts", "mp2", ["mono", "stereo"], 90000, 481),
]


@pytest.mark.parametrize("seed", range(3 * len(KINDS)))
def test_a_known_signal_is_in_the_stems_at_its_time_and_on_its_speaker(seed):
    rng = np.random.default_rng(seed)
    suffix, codec, layouts, ticks, priming = KINDS[seed % len(KINDS)]
    layout, turn = str(rng.choice(layouts)), seed // len(KINDS)
    truth = noise(rng.uniform(0.4, 0.9), layout, seed)
    delay = [None, 0, int(rng.integers(50, 900)) / 1000][turn] if ticks else None
    clock = int(rng.choice([2, 600, 40000])) if suffix in ("ts", "mkv") else 0
    encode(f"a.{suffix}", codec, truth, layout, clock=clock, delay=delay)

    notes = []
    with listening(notes.append):
        result = sepkit.separate(f"a.{suffix}", n_components=2, max_iter=2)
        speakers = open_audio(f"a.{suffix}").speakers
    total = np.atleast_2d(sum(result.sources.values()))
    assert speakers == (tuple(LAYOUTS[layout]) if len(truth) > 2 else None)
    assert bool([note for note in notes if f"a.{suffix}" in note]) == bool(delay)
    start = place_of(truth[0, : RATE // 4], total[0])
    if delay:
        assert abs(start - delay * RATE) <= RATE / ticks
    else:
        assert start == priming
    if suffix == "mp3":  # some versions of the muxer leave a little padding unmarked
        assert total.shape[1] == soundfile.info("a.mp3").frames
    elif not delay and not priming:
        assert total.shape == truth.shape
    heard = truth[:, : truth.shape[1] - priming]  # MP2's encoder never gives out the rest
    for expected, found in zip(heard, total[:, start:], strict=True):
        assert np.corrcoef(expected, found[: len(expected)])[0, 1] > 0.7


def test_a_passage_counts_in_the_time_of_the_picture():
    truth = noise(1)
    encode("a.mov", "pcm_f32le", truth, delay=1)
    samples, notes = read("a.mov", start=1.25, duration=0.5)
    np.testing.assert_array_equal(samples, truth[:, 12000:36000])
    assert "1.000 s late" in notes[0]


@pytest.mark.parametrize("delay", [0, 0.5])
@pytest.mark.parametrize(("name", "codec"), [("a.mkv", "flac"), ("a.webm", "libopus")])
def test_time_zero_is_where_the_picture_starts_on_the_file_s_clock(name, codec, delay):
    encode(name, codec, noise(0.5), clock=7, delay=delay)
    with listening([].append):
        assert open_audio(name).time_zero == pytest.approx(7, abs=0.0011)


@pytest.mark.parametrize("lost", [0.025, 1])
@pytest.mark.parametrize(
    ("name", "codec"), [("a.mkv", "aac"), ("a.webm", "libopus"), ("a.mp4", "aac"), ("a.flv", "aac")]
)
def test_a_gap_is_filled_with_silence(name, codec, lost):
    truth = noise(3)
    encode(name, codec, truth, retime=lambda t: None if 1 <= t < 1 + lost else t)
    samples, (note,) = read(name)
    assert abs(shift(samples, truth, 2.5) - shift(samples, truth, 0.5)) <= RATE / 1000
    assert "from 1.0" in note and "silence" in note
    assert not samples[:, round(1.05 * RATE) : round((1 + lost) * RATE)].any()


@pytest.mark.parametrize("rate", [8000, 44100])
@pytest.mark.parametrize(
    ("name", "codec"), [("a.mkv", "aac"), ("a.flv", "aac"), ("a.wma", "wmav2"), ("a.ts", "aac")]
)
def test_rounded_timestamps_change_nothing(name, codec, rate):
    encode(name, codec, noise(3), rate=rate)
    with av.open(name) as container:
        expected = np.hstack([frame.to_ndarray() for frame in container.decode(audio=0)])
    samples, notes = read(name)
    np.testing.assert_array_equal(samples, expected)
    assert notes == []


def test_jittered_timestamps_change_nothing():
    rng = np.random.default_rng(0)
    encode("a.webm", "libopus", noise(4), retime=lambda t: t + rng.uniform(0, 0.018) * (t > 0.1))
    samples, notes = read("a.webm")
    assert (samples.shape, notes) == ((1, 4 * RATE), [])


@pytest.mark.parametrize(("name", "jump"), [("a.mkv", 3600), ("a.mkv", 1e7), ("a.ts", 60)])
def test_a_wild_jump_is_not_filled(name, jump):
    encode(name, "aac", noise(2), retime=lambda t: t + jump * (t > 1))
    samples, (note,) = read(name)
    assert samples.shape[1] < 2.1 * RATE and "jump" in note


def test_many_gaps_share_one_allowance_and_a_few_notes():
    encode("a.mkv", "aac", noise(4), rate=8000, retime=lambda t: t + 200 * max(t // 1, 0))
    samples, notes = read("a.mkv")
    assert samples.shape[1] / 8000 == pytest.approx(224, abs=0.5)
    assert len(notes) == 6


@pytest.mark.parametrize("where", [0.4, 0.75])
@pytest.mark.parametrize(
    ("name", "codec"), [("a.m4a", "aac"), ("a.flac", "flac"), ("a.mp3", "libmp3lame")]
)
def test_what_follows_damage_keeps_its_time(name, codec, where):
    truth = noise(3)
    encode(name, codec, truth)
    data = np.fromfile(name, np.uint8)
    data[round(where * len(data)) :][: 20 if codec == "flac" else 2000] = 0
    data.tofile(name)
    samples, notes = read(name)
    assert shift(samples, truth, 0.3) == shift(samples, truth, 2.75) == 0
    assert "damaged" in notes[0]


@pytest.mark.parametrize("page", [2, 3, -2])
@pytest.mark.parametrize("subtype", ["VORBIS", "OPUS"])
def test_a_damaged_ogg_page_becomes_silence(subtype, page):
    truth = noise(5.9)
    write_ogg("a.ogg", truth, subtype)
    pages = ogg_pages("a.ogg")
    before, after = (struct.unpack_from("<q", pages[i], 6)[0] for i in (page - 1, page))
    pages[page] = pages[page][:-9] + bytes(9)
    Path("a.ogg").write_bytes(b"".join(pages))
    samples, (note,) = read("a.ogg")
    assert not samples[:, before + 1 : after - 400].any() and "damaged from" in note
    # Only the last page itself knows how much of it is padding, by the page before.
    slack = 1024 if page == -2 else 0
    end = truth[0, -2000:-1100]
    assert abs(place_of(end, samples[0, -4000:]) + samples.shape[1] - 2000 - truth.size) <= slack


@pytest.mark.parametrize("seconds", [0.3, 2])
@pytest.mark.parametrize("subtypes", [("VORBIS",) * 3, ("OPUS",) * 3, ("VORBIS", "OPUS")])
def test_every_link_of_a_chained_ogg_is_read(subtypes, seconds):
    links = [write_ogg(f"{i}.ogg", noise(seconds, seed=i), s) for i, s in enumerate(subtypes)]
    Path("a.ogg").write_bytes(b"".join(links))
    samples, notes = read("a.ogg")
    expected = np.concatenate([soundfile.read(f"{i}.ogg")[0] for i in range(len(links))])
    assert sdr(expected, samples[0]) > 40 and notes == []


@pytest.mark.parametrize("subtype", ["VORBIS", "OPUS"])
def test_an_ogg_recorded_from_the_middle_of_a_broadcast_starts_at_once(subtype):
    write_ogg("a.ogg", noise(8), subtype)
    pages = ogg_pages("a.ogg")
    missed = struct.unpack_from("<q", pages[3], 6)[0]
    Path("a.ogg").write_bytes(b"".join(pages[:2] + pages[4:]))
    samples, notes = read("a.ogg")
    assert abs(samples.shape[1] + missed - 8 * RATE) <= 2048 and notes == []


def test_opus_copied_out_of_webm_is_read_as_pyav_decodes_it():
    encode("a.webm", "libopus", noise(3, "stereo"), "stereo")
    with av.open("a.webm") as source, av.open("a.opus", "w") as copy:
        stream = copy.add_stream_from_template(source.streams.audio[0])
        for packet in source.demux():
            if packet.size:
                packet.stream, packet.pts, packet.dts = stream, packet.pts + 8, packet.dts + 8
                copy.mux(packet)
    with av.open("a.opus") as container:
        expected = np.hstack([frame.to_ndarray() for frame in container.decode(audio=0)])
    samples, notes = read("a.opus")
    np.testing.assert_array_equal(samples, expected)
    assert notes == []


@pytest.mark.parametrize(
    ("name", "codec"),
    [
        ("a.mp3", "libmp3lame"),
        ("a.mkv", "aac"),
        ("a.opus", "libopus"),
        ("a.wv", "wavpack"),
        ("a.w64", "pcm_s16le"),
        ("a.au", "pcm_s16be"),
        ("a.caf", "pcm_s16le"),
        ("a.avi", "libmp3lame"),
        ("a.avi", "pcm_s16le"),
        ("a.wav", "libmp3lame"),
    ],
)
def test_a_file_cut_short_of_its_stated_length_gets_a_note(name, codec):
    encode(name, codec, noise(4))
    assert read(name)[1] == []
    data = Path(name).read_bytes()
    Path(name).write_bytes(data[: len(data) * 2 // 3])
    samples, (note,) = read(name)
    assert "cut short" in note and f"{samples.shape[1] / RATE:.2f} s" in note


@pytest.mark.parametrize("suffix", ["mp3", "ogg", "aac"])
def test_a_change_of_format_keeps_time_and_gets_a_note(suffix):
    codec = {"mp3": "libmp3lame", "aac": "aac"}.get(suffix)
    for name, layout, rate in [("a", "mono", 16000), ("b", "stereo", 44100)]:
        samples = noise(2 * rate / RATE, layout)
        if codec:
            encode(f"{name}.{suffix}", codec, samples, layout, rate=rate)
        else:
            write_ogg(f"{name}.ogg", samples, rate=rate)
    Path("c").write_bytes(Path(f"a.{suffix}").read_bytes() + Path(f"b.{suffix}").read_bytes())
    samples, notes = read("c")
    assert 4 <= samples.shape[1] / 16000 < 4.25
    assert "changes to 44100 Hz stereo at 2." in notes[-1]


def test_vorbis_channels_are_put_in_wav_order():
    truth = noise(0.5, "5.1")
    write_ogg("a.ogg", truth[[0, 2, 1, 4, 5, 3]])  # libsndfile stores them as they are given
    assert open_audio("a.ogg").speakers == tuple(LAYOUTS["5.1"])
    for samples in (read("a.ogg")[0], open_written(Path("a.ogg"), RATE, 6, 24000)(0, 24000)):
        assert all(sdr(*pair) > 5 for pair in zip(truth, samples, strict=True))


def test_an_unstated_layout_is_not_guessed():
    samples = noise(0.1, "5.1")
    soundfile.write("a.wav", samples.T, RATE, format="WAV")
    assert open_audio("a.wav").speakers is open_audio(samples, RATE).speakers is None


@pytest.mark.parametrize(("name", "codec"), [("a.flac", "flac"), ("a.aac", "aac")])
def test_audio_behind_a_large_tag_is_read(name, codec):
    encode(name, codec, noise(0.5))
    size = 1_500_000
    header = b"ID3\3\0\0" + bytes(size >> bits & 127 for bits in (21, 14, 7, 0))
    Path("b").write_bytes(header + bytes(size) + Path(name).read_bytes())
    samples, notes = read("b")
    np.testing.assert_array_equal(samples, read(name)[0])
    assert notes == []


def test_a_stream_can_be_chosen(song):
    truths = [noise(0.2, seed=seed) for seed in range(2)]
    with av.open("a.mkv", "w") as container:
        streams = [container.add_stream("pcm_f32le", rate=RATE, layout="mono") for _ in truths]
        for stream, truth in zip(streams, truths, strict=True):
            frame = av.AudioFrame.from_ndarray(truth, "fltp", "mono")
            frame.sample_rate, frame.pts = RATE, 0
            container.mux([*stream.encode(frame), *stream.encode()])
    for number, truth in enumerate(truths, 1):
        samples, notes = read("a.mkv", stream=number)
        np.testing.assert_array_equal(samples, truth)
        assert notes == []
    with pytest.raises(InputError, match="no audio stream 3; choose one from 1 to 2"):
        open_audio("a.mkv", stream=3)
    with pytest.raises(InputError, match="only stream 1"):
        open_audio("song.wav", stream=2)
    with pytest.raises(SettingsError, match="stream"):
        open_audio("a.mkv", stream=0)


@pytest.mark.parametrize(
    ("suffix", "codec"),
    [
        ("mkv", "aac"),
        ("webm", "libopus"),
        ("mpg", "mp2"),
        ("ts", "aac"),
        ("wmv", "wmav2"),
        ("nut", "mp2"),
    ],
)
def test_sound_that_starts_after_ffmpeg_s_probe_keeps_its_delay(suffix, codec):
    truth, shifts = noise(1), {}
    for delay in (1, 12):
        encode(f"a.{suffix}", codec, truth, delay=delay, pictures=25 * (delay + 1))
        samples, (note,) = read(f"a.{suffix}")
        shifts[delay] = shift(samples, truth, 0.5) / RATE
        assert "late" in note
    assert shifts[12] - shifts[1] == pytest.approx(11, abs=0.002)


@pytest.mark.parametrize("values", [1, 256])
def test_the_bytes_lost_from_a_bare_aac_become_silence(values):
    truth = noise(3)
    encode("a.aac", "aac", truth)
    data = np.fromfile("a.aac", np.uint8)
    data[len(data) // 3 :][:6000] = np.random.default_rng(0).integers(values, size=6000)
    data.tofile("a.aac")
    samples, notes = read("a.aac")
    assert abs(shift(samples, truth, 2.75) - shift(samples, truth, 0.3)) <= 1024
    assert "damaged from" in notes[0]


@pytest.mark.parametrize(
    "tag", [b"TAG" + bytes(125), b"ID3\3\0\0\0\0\x20\0" + bytes(4096)], ids=len
)
def test_a_tag_between_joined_aacs_is_no_damage(tag):
    encode("a.aac", "aac", noise(1))
    Path("b.aac").write_bytes((Path("a.aac").read_bytes() + tag) * 2)
    samples, notes = read("b.aac")
    assert (samples.size, notes) == (2 * read("a.aac")[0].size, [])


def test_a_damaged_avi_gets_a_note():
    encode("a.avi", "libmp3lame", noise(3), delay=0)
    data = np.fromfile("a.avi", np.uint8)
    data[len(data) // 2 :][:5000] = 0
    data.tofile("a.avi")
    assert "too early" in read("a.avi")[1][-1]


@pytest.mark.parametrize("codec", ["vorbis", "aac"])
def test_a_whole_avi_gets_no_note(codec):
    with av.open("a.avi", "w") as container:
        stream = container.add_stream(codec, rate=44100, options={"strict": "experimental"})
        frame = av.AudioFrame.from_ndarray(noise(1, "stereo"), "fltp", "stereo")
        frame.sample_rate, frame.pts = 44100, 0
        container.mux([*stream.encode(frame), *stream.encode()])
    samples, notes = read("a.avi")
    assert abs(samples.shape[1] - RATE) <= 2048 and notes == []
