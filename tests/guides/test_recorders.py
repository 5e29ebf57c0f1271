"""Two talkers whose bleed is known, on recorders whose clocks are known."""

import json
from pathlib import Path

import av
import numpy as np
import pytest
import soundfile
import soxr

import sepkit
from support import SR, run, sdr


def talk(seconds=10, heard_by=((1, 0.35), (0.35, 1))):
    """(microphones, 2, samples): what each heard, and its own source. Bleed takes 2.5 ms."""
    rng, count = np.random.default_rng(0), len(heard_by)
    syllables = np.kron(rng.random((count, 4 * seconds)) < 0.6, np.hanning(SR // 4))
    own = 0.1 * rng.normal(size=syllables.shape) * syllables
    bleed = (heard_by - np.eye(count)) @ np.roll(own, SR // 400, axis=1)
    return np.stack([own + bleed, own], axis=1)


def written(*arguments, **files):
    for name, (samples, sr) in files.items():
        soundfile.write(f"{name}.wav", samples.T, sr, "FLOAT")
    result = run("debleed", *(f"{name}.wav" for name in files), *arguments, "--json")
    tracks = json.loads(result.out)["tracks"]
    return [soundfile.read(t["file"], dtype="f4")[0].T for t in tracks], tracks, result.err


@pytest.mark.parametrize("sr", [SR, 11025])
def test_each_file_keeps_its_own_clock(sr):
    host, guest = talk()
    guest = soxr.resample(guest[:, 2 * SR :].T, SR, sr * (1 + 80e-6), "VHQ").T
    clean, tracks, _ = written(guest=(guest[0], sr), host=(host[0], SR))
    assert soundfile.info(tracks[0]["file"]).samplerate == sr
    assert sdr(guest[1], clean[0]) > 16 and sdr(host[1, 2 * SR :], clean[1][2 * SR :]) > 16
    np.testing.assert_allclose(clean[1][:SR], host[0, :SR].astype("f4"), atol=1e-9)
    assert tracks[1]["offset_seconds"] == pytest.approx(-2, abs=3e-4)
    assert tracks[1]["drift_ppm"] == pytest.approx(-80, abs=3)
    assert "starts 2.000 s before guest.wav" in tracks[1]["summary"]


def test_unequal_arrays_give_a_list_and_aligning_can_be_turned_off():
    host, guest = talk()
    given = [host[:1], guest[0, SR:]]
    clean = sepkit.debleed(given, SR)
    assert [x.shape for x in clean] == [x.shape for x in given]
    assert sdr(guest[1, SR:], clean[1]) > 16
    with pytest.warns(sepkit.SepkitWarning, match="no bleed"):
        np.testing.assert_array_equal(sepkit.debleed(given, SR, align=False)[1], given[1])


@pytest.mark.parametrize("longer", ["whole", "cut"])
def test_a_dropout_is_followed(longer):
    host, guest = talk(36)
    guest = np.delete(guest, np.s_[16 * SR : 16 * SR + SR // 2], axis=1)
    host = host[:, : (36 if longer == "whole" else 34) * SR]
    clean, tracks, _ = written(host=(host[0], SR), guest=(guest[0], SR))
    for part in (np.s_[: 14 * SR], np.s_[19 * SR : 33 * SR]):
        assert sdr(host[1, part], clean[0][part]) > 16 and sdr(guest[1, part], clean[1][part]) > 16
    assert "jumps near" in tracks[1]["summary"]


def test_a_stranger_is_left_alone_though_it_comes_first():
    stranger, host, guest = talk(heard_by=((1, 0, 0), (0, 1, 0.35), (0, 0.35, 1)))
    clean, tracks, notes = written(a=(stranger[0], SR), b=(host[0], SR), c=(guest[0, SR:], SR))
    assert "a.wav, which shares no sound" in notes
    assert Path("debled/a.wav").read_bytes() == Path("a.wav").read_bytes()
    assert [track["offset_seconds"] for track in tracks] == [None, 0, pytest.approx(1, abs=3e-4)]
    assert sdr(guest[1, SR:], clean[2]) > 16


def test_a_late_channel():
    host, guest = talk()
    guest = np.roll(guest, SR // 100, axis=1)
    (clean,), (track,), _ = written(pair=(np.array([host[0], guest[0]]), SR))
    assert sdr(host[1], clean[0]) > 16 and sdr(guest[1], clean[1]) > 16
    assert "channel 2 is 10.0 ms behind channel 1" in track["summary"]


def test_a_take_that_is_split_over_files():
    host, guest = talk(16)
    first, second = np.split(guest[0], 2)
    clean, tracks, _ = written(g1=(first, SR), g2=(second, SR), host=(host[0], SR))
    assert sdr(guest[1], np.r_[clean[0], clean[1]]) > 15 and sdr(host[1], clean[2]) > 15
    assert tracks[1]["offset_seconds"] == pytest.approx(8, abs=3e-4)


def test_each_stream_of_a_camera_is_a_microphone():
    microphones = talk().astype("f4")
    with av.open("clip.mov", "w") as file:
        streams = [file.add_stream("pcm_f32le", SR, layout="mono") for _ in microphones]
        for stream, own in zip(streams, microphones, strict=True):
            frame = av.AudioFrame.from_ndarray(own[:1], "flt", "mono")
            frame.sample_rate, frame.pts = SR, 0
            file.mux([*stream.encode(frame), *stream.encode(None)])
    assert "give a folder" in run("debleed", "clip.mov", "-o", "one.wav").err
    assert "each is a microphone" in run("debleed", "clip.mov").err
    for n, (_, own) in enumerate(microphones, 1):
        assert sdr(own, soundfile.read(f"debled/clip-stream{n}.wav")[0]) > 16


def test_a_loop_is_not_taken_for_an_offset():
    host, guest = np.tile(talk(5), 6)
    _, tracks, _ = written(host=(host[0], SR), guest=(guest[0], SR))
    assert tracks[1]["offset_seconds"] == 0 and "jumps" not in tracks[1]["summary"]


def assert_one_clock(host, guest):
    _, tracks, _ = written(host=(host, SR), guest=(guest, SR))
    assert tracks[1]["offset_seconds"] == tracks[1]["drift_ppm"] == 0
    assert "jumps" not in tracks[1]["summary"]


@pytest.mark.parametrize(("at", "rest"), [(0, 1), (8, 0)])
def test_a_jingle_that_each_plays_at_another_time_is_no_jump(at, rest):
    microphones = talk(20, ((1, 0.2), (0.2, 1)))[:, 0]
    jingle = 0.05 * np.random.default_rng(1).normal(size=8 * SR)
    microphones[0, at * SR : (at + 8) * SR] *= rest
    for own, start in zip(microphones, (at, at + 3), strict=True):
        own[start * SR : (start + 8) * SR] += jingle
    assert_one_clock(*microphones)


def test_talkers_far_apart_who_speak_in_turn_make_no_jump():
    first, second = talk(18)[:, 1]
    host = np.r_[first, 0.3 * np.roll(second, SR // 100)]
    guest = np.r_[0.3 * np.roll(first, SR // 100), second]
    assert_one_clock(host, guest)


def test_a_talker_who_leans_away_makes_no_drift():
    host, guest = talk()[:, 1]
    farther = soxr.resample(host, SR, SR * (1 + 40e-6), "VHQ")[: len(host)]  # by 14 cm in all
    assert_one_clock(host, 0.1 * guest + 0.3 * np.roll(farther, SR // 400))


def test_a_late_file_is_placed_once_though_part_of_it_was_heard_before():
    host, guest = talk(34)
    host[:, : 8 * SR] = host[:, 24 * SR : 32 * SR]
    clean, tracks, _ = written(host=(host[0], SR), guest=(guest[0, 20 * SR :], SR))
    assert tracks[1]["offset_seconds"] == pytest.approx(20, abs=3e-4)
    assert "jumps" not in tracks[1]["summary"] and sdr(guest[1, 20 * SR :], clean[1]) > 16


def test_a_dropout_of_one_buffer_is_followed():
    host, guest = talk(36)
    guest = np.delete(guest, np.s_[18 * SR : 18 * SR + SR // 100], axis=1)
    clean, tracks, _ = written(host=(host[0], SR), guest=(guest[0], SR))
    assert "jumps near" in tracks[1]["summary"] and sdr(guest[1], clean[1]) > 14
