"""Two recordings of one sound, whose clocks are known."""

import numpy as np
import pytest
import soxr
from scipy import signal

from sepkit import open_recording
from sepkit.audio.clocks import Span, find_spans
from sepkit.audio.interpolation import read_along

SR = 8000


def bursts(seconds, seed=0, sr=SR):
    rng = np.random.default_rng(seed)
    levels = np.repeat(rng.uniform(size=4 * seconds) ** 3, sr // 4)
    return signal.lfilter([1], [1, -0.9], rng.normal(size=seconds * sr) * levels)


def spans(x, y, sr=SR, **keywords):
    return find_spans(open_recording(x, SR), open_recording(y, sr), **keywords)


@pytest.mark.parametrize("seed", range(6))
def test_offset_and_drift_at_any_rate_level_and_polarity(seed):
    rng = np.random.default_rng(seed)
    sound, late, ppm = bursts(70, seed), rng.integers(30 * SR), rng.uniform(-150, 150)
    sr = rng.choice([8000, 11025, 44100])
    other = soxr.resample(sound + 2 * bursts(70, 99), SR, sr * (1 + ppm / 1e6), "VHQ")
    (span,) = spans(sound[late:], other * (-10.0) ** (seed - 3), int(sr))
    assert span.drift_ppm == pytest.approx(ppm, abs=1)
    truth = (20 + late / SR) * (1 + ppm / 1e6) - 20
    assert span.lag_at(20) * SR == pytest.approx(truth * SR, abs=0.2)
    assert span.inverse().lag_at(20 + truth) == pytest.approx(-span.lag_at(20), abs=1e-7)


def test_one_clock_has_no_drift():
    (span,) = spans(bursts(10) + bursts(10, 1), bursts(10))
    assert span.drift_ppm == 0
    assert (span.start, span.stop) == pytest.approx((0, 10), abs=0.01)


@pytest.mark.parametrize("other", [bursts(30, 1), np.zeros(SR), np.ones(1), np.ones(9 * SR)])
def test_unrelated_recordings_share_nothing(other):
    assert spans(bursts(30), other) == spans(other, bursts(30)) == []


@pytest.mark.parametrize("lost", [0.02, 1.5])
def test_a_dropout_starts_a_new_span(lost):
    sound = bursts(80)
    other = np.delete(sound, slice(35 * SR, round((35 + lost) * SR)))
    before, after = spans(sound + bursts(80, 1), other)
    assert (before.lag_at(10), after.lag_at(60)) == pytest.approx((0, -lost), abs=1e-5)
    assert (before.stop, after.start) == pytest.approx((35, 35 + lost), abs=1.5)


def test_a_track_that_plays_twice_and_in_part():
    track, mix = bursts(30, 1), bursts(90)
    mix[5 * SR : 35 * SR] += track
    mix[60 * SR : 75 * SR] += track[10 * SR : 25 * SR]
    found = [(s.start, s.stop, s.lags[0]) for s in spans(mix, track, repeats=True)]
    np.testing.assert_allclose(found, [(5, 35, -5), (60, 75, -50)], atol=1.5)


def test_reading_between_samples_follows_the_formula():
    tone = open_recording(np.sin(2 * np.pi * 3000 * np.arange(3 * SR) / SR), SR)
    span = Span(0, 2, np.array([0, 2]), np.array([0.50003, 0.5004]), 9)
    times = np.arange(100, SR) / SR
    wanted = np.sin(2 * np.pi * 3000 * (times + 0.50003 + times * 0.000185))
    np.testing.assert_allclose(read_along(tone, span, 100, SR)[0], wanted, atol=1e-3)
    whole = Span(0, 2, np.array([0, 2]), np.array([0.5, 0.5]), 9)
    np.testing.assert_array_equal(read_along(tone, whole, 0, 9), tone.read(4000, 4009))
