"""Known sources, through known paths to several microphones."""

import io
import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.signal
import soundfile

import sepkit
from sepkit.api.request import Request
from sepkit.guides.spatial import bleed, cacgmm, framing, microphones, position
from sepkit.guides.spatial.localization import Positions
from sepkit.nmf.multichannel.fastmnmf2 import FastMNMF2
from sepkit.nmf.multichannel.full_rank import GaussianModel
from support import SOLVERS, SR, manifest, refusal, run, sdr, stems

TROUBLES = pytest.mark.filterwarnings("ignore::sepkit.SepkitWarning")
WINDOWS, SETTINGS = framing.Windows(SR), Request().fit_settings


def talker(seed, seconds=8, sr=SR):
    """Syllables: short buzzes of any pitch, with pauses."""
    rng, samples, at = np.random.default_rng(seed), np.zeros(seconds * sr), 0
    while (length := round(rng.uniform(0.15, 0.4) * sr)) + at < len(samples):
        phase = 2 * np.pi * np.cumsum(np.linspace(*rng.uniform(100, 250, 2), length)) / sr
        buzz = sum(np.sin(n * phase) / n for n in range(1, 15)) + 0.1 * rng.normal(size=length)
        samples[at : at + length] = 0.1 * buzz * np.hanning(length)
        at += length + round(rng.uniform(0, 0.5) * sr)
    return samples


def heard(source, gains, delays, seed=0, echo=0.15):
    """On each microphone: the direct sound, and 60 ms of a room."""
    rng = np.random.default_rng(seed)
    responses = rng.normal(size=(len(gains), 480)) * np.geomspace(1, 0.01, 480) * echo / 7
    responses[np.arange(len(gains)), delays] += gains
    return np.array([scipy.signal.fftconvolve(source, r)[: len(source)] for r in responses])


def close_microphones(count, leak=0.35, seconds=8, sr=SR):
    """(sources, microphones, samples)"""
    own = np.eye(count, dtype=int)
    gains, delays = leak + (1 - leak) * own, 20 * (1 - own)
    sources = [talker(n, seconds, sr) for n in range(count)]
    return np.array([heard(x, gains[n], delays[n], n, leak / 2) for n, x in enumerate(sources)])


def own_of(images):
    return np.einsum("nnt->nt", images)


def in_a_room(count, channels, seconds=8):
    """From left to right, on microphones in a row, which differ by delay alone."""
    slopes = np.linspace(2, -2, count).astype(int)
    paths = [(np.ones(channels), 10 + slope * np.arange(channels)) for slope in slopes]
    return np.array([heard(talker(n, seconds), *path, n) for n, path in enumerate(paths)])


@pytest.mark.parametrize(
    ("gains", "sr"), [([1, 1], SR), ([1e-4, 1e-3], 44100), ([30, 10, 10, 10], SR)]
)
def test_each_microphone_keeps_its_own_source(gains, sr):
    images = close_microphones(len(gains), sr=sr) * np.array(gains)[:, None]
    clean = sepkit.debleed(images.sum(axis=0), sr)
    for own, before, after in zip(own_of(images), images.sum(axis=0), clean, strict=True):
        assert sdr(own, after) > sdr(own, before) + 10


@pytest.mark.parametrize("solver", [*SOLVERS[1::2], "min-volume"])
def test_every_solver_can_fit_the_sources(solver):
    images = close_microphones(2, seconds=5)
    assert sdr(own_of(images), sepkit.debleed(images.sum(axis=0), SR, solver=solver)) > 18


@TROUBLES
@pytest.mark.parametrize("leak", [0.03, 0.003])
def test_faint_bleed_is_not_made_worse(leak):
    images = close_microphones(2, leak)
    own, before = own_of(images), images.sum(axis=0)
    assert sdr(own, sepkit.debleed(before, SR)) > sdr(own, before) - 0.5


@TROUBLES
def test_a_speaker_is_unharmed_while_the_other_is_silent():
    host, _ = close_microphones(2)
    clean = sepkit.debleed(host, SR)
    assert np.std(clean[0] - host[0]) < 0.02 * host[0].std()
    assert clean[1].std() < 0.2 * host[1].std()


@TROUBLES
@pytest.mark.parametrize("guest", ["silent", "faded out"])
def test_a_speaker_who_is_louder_in_another_microphone_keeps_their_own(guest):
    images = close_microphones(2)
    if guest == "faded out":
        images[:, 1, 3 * SR : 5 * SR] *= 1e-3
    else:
        images[1] = 0
        images[:, 1] *= 20
    host, before = images[0, 0], images.sum(axis=0)
    assert np.std(sepkit.debleed(before, SR)[0] - host) < np.std(before[0] - host) + host.std() / 20


def test_microphones_may_be_bytes_or_open_recordings():
    images, files = close_microphones(2), [io.BytesIO(), io.BytesIO()]
    for file, samples in zip(files, images.sum(axis=0), strict=True):
        soundfile.write(file, samples, SR, format="WAV")
    given = [files[0].getvalue(), sepkit.open_recording(files[1].getvalue())]
    assert sdr(own_of(images), sepkit.debleed(given)) > 18
    with pytest.raises(sepkit.SepkitError, match="not 44100"):
        sepkit.debleed(given, 44100)


def test_files_keep_their_names_depths_lengths_and_channels():
    images = close_microphones(2)
    host, guest = images.sum(axis=0)
    soundfile.write("host.wav", np.c_[host, -0.5 * host], SR, "PCM_24")
    soundfile.write("guest.flac", guest[: 7 * SR], SR)
    assert run("debleed", "host.wav", "guest.flac", "-o", "clean").status == 0
    assert soundfile.info("clean/host.wav").subtype == "PCM_24"
    both = soundfile.read("clean/host.wav")[0].T
    assert sdr(images[0, 0, : 7 * SR] * [[1], [-0.5]], both[:, : 7 * SR]) > 18
    assert sdr(images[1, 1, : 7 * SR], soundfile.read("clean/guest.flac")[0]) > 18
    assert "exists" in refusal(1, "debleed", "host.wav", "guest.flac", "-o", "clean")
    assert "an input" in refusal(1, "debleed", "host.wav", "guest.flac", "-o", ".", "--overwrite")
    assert "2 to 16" in refusal(1, "debleed", "guest.flac")


@pytest.mark.parametrize("other", ["unrelated", "copy", "silent", "drifting", "another rate"])
def test_tracks_that_share_no_bleed_or_no_clock_come_back_as_they_were(other):
    host, guest = close_microphones(2).sum(axis=0)
    second = {
        "unrelated": talker(5),
        "copy": host / 2,
        "silent": 0 * host,
        "drifting": scipy.signal.resample_poly(guest, 1001, 1000),
    }
    soundfile.write("a.ogg", host, SR)
    soundfile.write("b.wav", second.get(other, guest), SR if other in second else 2 * SR)
    if other == "copy":
        soundfile.write("b.wav", soundfile.read("a.ogg")[0] / 2, SR)
    result = run("debleed", "a.ogg", "b.wav", "--json", *["--no-align"] * (other == "drifting"))
    assert "no bleed was found in a.ogg" in result.err
    for track in json.loads(result.out)["tracks"]:
        assert Path(track["file"]).read_bytes() == Path(track["input"]).read_bytes()


@TROUBLES
@pytest.mark.parametrize("length", [1, 3000, 8 * SR])
def test_doubled_dead_and_silent_channels(length):
    images = close_microphones(2)[..., :length]
    a, b = images.sum(axis=0)
    crowded = np.array([a, 0 * a, b, a])
    for audio in (crowded, 0 * crowded):
        found = sepkit.separate(audio, SR, n_sources=2).sources
        np.testing.assert_allclose(sum(found.values()), audio, atol=1e-9)
        assert np.isfinite(sepkit.debleed(audio, SR)).all()
    if length > SR:
        assert sdr(own_of(images)[[0, 1, 0]], sepkit.debleed(crowded, SR)[[0, 2, 3]]) > 18
        found = sepkit.separate(crowded, SR, n_sources=2).sources.values()
        assert max(sdr(images[0, 0], stem[3]) for stem in found) > 15


@pytest.mark.parametrize(("count", "channels", "least"), [(2, 2, 13), (3, 4, 13), (3, 2, 7)])
def test_sources_in_a_room_come_from_left_to_right(count, channels, least):
    images = in_a_room(count, channels)
    result = sepkit.separate(images.sum(axis=0), SR, n_sources=count)
    assert result.settings["separated_by"] == "position"
    assert min(map(sdr, images, result.sources.values())) > least


def test_talkers_far_away_in_a_hall_are_separated_by_position():
    decay = np.geomspace(1, 1e-3, round(1.2 * SR))
    halls = np.random.default_rng(0).normal(size=(2, 4, len(decay))) * decay / 300
    halls[0, range(4), [10, 16, 22, 28]] = halls[1, range(4), [28, 22, 16, 10]] = 0.03
    images = np.array([scipy.signal.fftconvolve(talker(n)[None], halls[n]) for n in range(2)])
    result = sepkit.separate(images.sum(axis=0), SR, n_sources=2)
    assert result.settings["separated_by"] == "position"
    assert min(map(sdr, images, result.sources.values())) > 6  # the scaled mixture has 3


def test_sound_from_all_around_has_no_places():
    noise = np.random.default_rng(0).normal(size=(2, 5 * SR))
    assert not Positions.of(spectra_of(noise), 2, WINDOWS.bin_hz).are_distinct


def test_microphones_beyond_the_sources_do_not_sort_the_bins_by_loudness():
    rng, lags = np.random.default_rng(0), np.arange(4) - 1.5
    radians, decay = np.linspace(0, np.pi, SR // 4 + 1), np.geomspace(0.1, 1e-3, 300)
    images = []
    for n, side in enumerate([0.7, -0.3]):  # 4 cm apart, each hears much the same echoes
        times, sides = np.linspace(10, SR / 3, 300), np.r_[side, rng.uniform(-1, 1, 299)]
        gains = np.r_[0.3, (decay * rng.normal(size=300))[1:]]
        delays = times + np.outer(lags, sides)
        paths = np.fft.irfft([gains @ np.exp(-1j * np.outer(own, radians)) for own in delays])
        images.append(scipy.signal.fftconvolve(talker(n)[None], paths)[:, : 8 * SR])
    noise = rng.normal(0, 0.003 * np.std(images), images[0].shape)
    found = sepkit.separate(sum(images) + noise, SR, n_sources=2).sources.values()
    assert min(map(sdr, images, found)) > 15  # the scaled mixture has 3


def test_panned_sources_are_saved_like_any_others():
    angles = np.radians([20, 45, 70])
    images = np.array(
        [np.outer([np.cos(a), np.sin(a)], talker(n, 5, 44100)) for n, a in enumerate(angles)]
    )
    soundfile.write("mix.wav", images.sum(axis=0).T, 44100, "FLOAT")
    result = run("separate", "mix.wav", "--sources", 3, "--report")
    assert "by position" in result.out and manifest("separated/mix")["format_version"] == 2
    assert min(map(sdr, images, stems("separated/mix"))) > 8  # the scaled mixture has 2
    loaded, stft = sepkit.load("separated/mix"), sepkit.frontends.STFT(44100)
    for image, columns in zip(images, loaded.components.values(), strict=True):
        assert sdr(stft.features(stft.transform(image)), loaded.factorization.model(columns)) > 2


def test_a_solver_that_cannot_fit_powers_goes_by_timbre():
    audio = in_a_room(2, 2, seconds=2).sum(axis=0)
    settings = sepkit.separate(audio, SR, n_sources=2, solver="hals", max_iter=3).settings
    assert "by timbre, as the solver hals" in settings["summary"]


def test_sources_in_one_place_are_clustered_by_timbre():
    centre = (talker(0) + talker(1)) * np.array([[1], [0.9]])
    settings = sepkit.separate(centre + 1e-2 * talker(2) * [[1], [0]], SR, n_sources=3).settings
    assert settings["separated_by"] == "timbre" and "distinct places" in settings["summary"]


def test_each_source_stays_in_its_stem_after_a_silence_and_a_shift(monkeypatch):
    monkeypatch.setattr(framing, "_STRETCH_SECONDS", 8)
    images = in_a_room(2, 2, seconds=40)
    images[1, :, 28 * SR :] = heard(talker(1, 40), np.ones(2), [10, 7], seed=7)[:, 28 * SR :]
    images[0, :, 8 * SR : 24 * SR] = 0
    found = np.array(list(sepkit.separate(images.sum(axis=0), SR, n_sources=2).sources.values()))
    scores = list(map(sdr, np.split(images, 10, axis=2), np.split(found, 10, axis=2)))
    # The stretch with the move in it has three places, and two microphones can cancel only one.
    assert scores.pop(7) > 6 and min(scores) > 18


def test_a_finished_mix_and_a_file_given_twice_are_told_from_microphones():
    centre, left, right = (np.random.default_rng(n).normal(0, 0.05, 3 * SR) for n in range(3))
    soundfile.write("mix.wav", np.c_[2 * centre + left, 2 * centre + right], SR)
    assert "finished stereo mix" in run("debleed", "mix.wav").err
    a, b = talker(0), talker(1)
    turns = np.arange(len(a)) // SR % 2
    a, b = a * turns, b * (1 - turns)
    soundfile.write("talk.wav", np.c_[a + 0.3 * b, b + 0.3 * a], SR, "FLOAT")  # in phase too
    assert "finished stereo mix" not in run("debleed", "talk.wav").err
    assert "more than once" in refusal(1, "debleed", "talk.wav", "talk.wav", "-o", "twice")


def gaussian(rng, *shape):
    """Complex noise with a power of 1."""
    return (rng.normal(size=(*shape, 2)) / np.sqrt(2)).astype("f4").view("c8")[..., 0]


def spectra_of(images):
    """Scaled as the models expect."""
    return np.ascontiguousarray(framing.unit_power(WINDOWS.spectra(images.astype("f4")))[0])


def complex_sdr(truth, estimate):
    return 20 * np.log10(np.linalg.norm(truth) / np.linalg.norm(truth - list(estimate)))


def test_high_bins_in_a_room_go_by_direction_and_by_what_sounds_below():
    rng = np.random.default_rng(0)
    shares = rng.uniform(0.05, 0.95, (100, 1))  # of each frame's bins, that the first source has
    is_first = rng.random((100, 40)) < shares
    paths = np.exp(2j * np.pi * rng.random((2, 3, 1, 40))).astype("c8")
    images = paths * np.array([is_first, ~is_first])[:, None] * gaussian(rng, 100, 40)
    below = np.repeat([shares, 1 - shares], 8, axis=2).astype("f4")
    room = Positions(np.ones((2, 3, 3, 8), "c8"), False, np.ones((2, 8)), 1.0)
    found = position._above(images.sum(axis=0), room, below)
    assert complex_sdr(images, map(found.image, range(2))) > 30


@pytest.mark.parametrize("is_consistent", [True, False])
def test_the_errors_of_full_rank_fits_are_averaged_and_projected_away(monkeypatch, is_consistent):
    X = spectra_of(np.random.default_rng(0).normal(size=(2, 4 * SR)))
    masks = np.full((3, *X.shape[1:]), 1 / 3, "f4")

    def erratic_fit(X, start, settings, *_, **__):
        """Right, but for an error of power 1 that depends on the seed."""
        rng = np.random.default_rng([1, settings.seed])
        noise = rng.normal(size=(3, 2, 4 * SR))
        errors = spectra_of(noise) if is_consistent else gaussian(rng, 3, *X.shape)
        return SimpleNamespace(image=lambda n: X / 3 + errors[n])

    monkeypatch.setattr(position, "full_rank_filter", erratic_fit)
    found = np.array(list(position._by_full_rank_models(X, masks, WINDOWS, SETTINGS)))
    # Three errors add up in a mean of four. Frames overlap fourfold, so a quarter is consistent.
    expected = 3 / 4**2 * (1 if is_consistent else 1 / 4)
    assert np.mean(np.abs(found - X / 3) ** 2) == pytest.approx(expected, rel=0.08)


def test_a_second_fit_with_a_longer_window_holds_more_of_a_long_echo():
    rooms = np.random.default_rng(0).normal(size=(2, 2, SR // 4)) * np.geomspace(1, 0.03, SR // 4)
    images = spectra_of(
        np.array([scipy.signal.fftconvolve(talker(n)[None], rooms[n]) for n in range(2)])
    )
    X, powers = images.sum(axis=0), np.square(np.abs(images)).mean(axis=1) + 1e-9
    masks = powers / powers.sum(axis=0)
    once = FastMNMF2(X, GaussianModel.of_masks(X, masks).v, SETTINGS).fit(32)
    twice = position._by_fastmnmf2(X, masks, WINDOWS, SETTINGS)
    assert complex_sdr(images, twice) > complex_sdr(images, once) + 1


def test_the_pauses_of_a_long_recording_are_left_out_of_the_survey(monkeypatch):
    monkeypatch.setattr(position, "_SURVEY_FRAMES", 64)
    rng = np.random.default_rng(0)
    turns = np.repeat([0, 1, 2, 0, 1, 0, 1, 0, 1, 0], SR)
    angles = np.radians([20, 45, 80])[turns]  # the third is a fan, heard only in the pause
    audio = [np.cos(angles), np.sin(angles)] * rng.normal(size=len(turns))
    audio *= np.array([0.1, 0.1, 0.01])[turns]
    soundfile.write("a.wav", audio.T, SR, "FLOAT")
    surveyed, localise = [], Positions.of
    monkeypatch.setattr(Positions, "of", lambda X, *rest: surveyed.append(X) or localise(X, *rest))
    position._survey(sepkit.open_recording("a.wav"), WINDOWS, 2)
    levels = np.abs(surveyed[0]).mean(axis=(0, 2))
    assert levels.min() > levels.max() / 2


def test_a_silent_source_stays_anchored_to_its_microphone():
    X = spectra_of(close_microphones(2, seconds=4)[0])
    model = bleed._fitted(X, np.array([1, 0.1], "f4")[:, None, None], SETTINGS)
    host, guest = (image[:, : X.shape[1]] for image in model.images())
    assert complex_sdr(X, host) > 40
    assert np.linalg.norm(guest[0]) < 0.1 * np.linalg.norm(guest[1])


def test_stretches_are_cross_faded():
    def first_sample(samples):
        return np.full_like(samples, samples[0])

    sr, ramp = 100, np.arange(2800.0)
    blocks = framing.stitched(lambda a, b: ramp[a:b], len(ramp), sr, first_sample, load=4)
    expected = np.interp(ramp, [1375, 1424], [0, 1325])  # half a second, around the middle
    np.testing.assert_allclose(np.concatenate(list(blocks)), expected, atol=1e-3)


def test_sources_that_are_swapped_in_some_bins_are_put_back():
    rng = np.random.default_rng(0)
    posteriors = rng.gamma(1, size=(3, 60, 1)) * rng.gamma(4, size=(3, 60, 64))
    posteriors /= posteriors.sum(axis=0)
    swapped = posteriors.copy()
    swapped[..., ::3] = posteriors[[1, 2, 0]][..., ::3]
    np.testing.assert_array_equal(cacgmm._align_permutations(swapped), posteriors)


@pytest.mark.parametrize(("delay", "weight"), [(40, 1), (-40, 0)])
def test_only_what_the_other_microphone_heard_first_counts_as_bleed(delay, weight):
    sound = np.random.default_rng(0).normal(size=2 * SR)
    X = spectra_of(np.array([0.3 * np.roll(sound, delay), sound]))
    np.testing.assert_array_equal(bleed._lateness(X, X, WINDOWS.bin_hz)[0], weight)


def test_a_track_that_has_ended_is_left_out_of_the_later_frames():
    X = np.ones((3, 80, 4))
    X[1, 43:] = 0  # and the three frames before share samples with the silence
    groups = [(list(live), list(frames)) for live, frames in microphones._live_groups(X)]
    assert groups == [([0, 1, 2], list(range(40))), ([0, 2], list(range(40, 80)))]


def test_a_microphone_that_hears_only_bleed_has_no_source_present():
    powers = np.abs(spectra_of(close_microphones(2, seconds=3)[0])) ** 2
    np.testing.assert_allclose(bleed._presence(powers), [1, 0], atol=0.01)


@pytest.mark.parametrize("leak", [0, 0.35])
def test_microphones_are_coherent_only_if_they_share_sound(leak):
    X = spectra_of(close_microphones(2, leak).sum(axis=0))
    assert list(bleed.hears_others(X, WINDOWS.bin_hz)) == [leak > 0] * 2


def test_places_are_not_trusted_if_their_sources_swap_from_bin_to_bin():
    rng = np.random.default_rng(0)
    first = np.repeat(rng.random((50, 1)), 200, axis=1)
    R = np.repeat([np.diag([2.0, 0])[..., None], np.diag([0, 2.0])[..., None]], 200, axis=3)
    for own, is_trusted in [(first, True), (np.where(np.arange(200) % 2, first, 1 - first), False)]:
        consistency = cacgmm.consistency(np.array([own, 1 - own]))
        assert consistency == pytest.approx(float(is_trusted), abs=1e-6)
        assert Positions(R, False, np.ones((2, 200)), consistency).are_distinct == is_trusted


def test_clustering_learns_the_paths_of_a_live_room():
    paths = [heard(talker(n), np.ones(2), [10, late], n, echo=1) for n, late in enumerate([12, 8])]
    images = spectra_of(np.array(paths))
    found = Positions.of(images.sum(axis=0), 2, WINDOWS.bin_hz)
    assert complex_sdr(GaussianModel.of_images(images).R, found.R) > 20  # directions alone have 10


def test_close_microphones_place_their_sources_by_level():
    images = spectra_of(close_microphones(4, leak=0.1, seconds=4))
    found = Positions.of(images.sum(axis=0), 4, WINDOWS.bin_hz)
    assert complex_sdr(GaussianModel.of_images(images).R, found.R) > 10  # clustering has 1
