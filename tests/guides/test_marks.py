"""A known sound, put into a known tune and marked."""

from functools import partial
from pathlib import Path

import numpy as np
import pytest
import soundfile

import sepkit
from sepkit.guides.marks import extract, guide
from support import SR, manifest, note, refusal, run, sdr, stems, tune

TUNE = np.tile(tune(), 3)


def placed(sound, start):
    samples = np.zeros(len(TUNE))
    samples[round(start * SR) :][: len(sound)] = sound
    return samples


def cough(start):
    return placed(0.3 * np.random.default_rng(0).normal(size=SR // 2) * np.hanning(SR // 2), start)


def between(start, stop):
    return slice(round(start * SR), round(stop * SR))


def test_a_cough_goes_and_all_else_stays_bit_for_bit():
    soundfile.write("a.wav", ((TUNE + cough(4)) * [[0.7], [0.3]]).T, SR, "PCM_24")
    words = ["--mark", "cough=3.9-4.6", "--remove", "cough", "-o", "fixed.wav"]
    assert run("separate", "a.wav", *words).status == 0
    before, after = (soundfile.read(name)[0] for name in ("a.wav", "fixed.wav"))
    changed = np.flatnonzero((before != after).any(axis=1)) / SR
    assert 3.89 <= changed.min() < changed.max() <= 4.61
    inside = between(3.9, 4.6)
    scores = [sdr(0.7 * TUNE[inside], samples[inside, 0]) for samples in (before, after)]
    assert scores[1] > scores[0] + 8


def test_several_names_and_a_band():
    beep = placed(note(100, 0.4, decay=0), 6.2)  # 2637 Hz
    marks = {"cough": [(0.9, 1.6), (3.9, 4.6)], "beep": [(6.1, 6.7, 2500, 2800)]}
    mixture = TUNE + cough(1) + cough(4) + beep
    found = sepkit.separate(mixture, SR, marks=marks).sources
    assert list(found) == ["cough", "beep", "rest"]
    assert sdr(cough(1) + cough(4), found["cough"]) > 8
    assert sdr(beep, found["beep"]) > 15
    np.testing.assert_allclose(sum(found.values()), mixture, atol=1e-12)
    powers, hertz = np.abs(np.fft.rfft(found["beep"])) ** 2, np.fft.rfftfreq(len(TUNE), 1 / SR)
    assert powers[np.abs(hertz - 2650) > 250].sum() < 1e-4 * powers.sum()


@pytest.mark.parametrize("mark", [(0, 0.7), (2, 7), (8.5, 20)])
def test_a_mark_with_nothing_under_it_takes_little(mark):
    assert sdr(TUNE, sepkit.separate(TUNE, SR, marks={"x": [mark]}).sources["rest"]) > 15


def test_marks_are_timed_from_the_start_of_the_file():
    soundfile.write("a.wav", TUNE + cough(4), SR, "FLOAT")
    found = sepkit.separate("a.wav", marks={"cough": [(3.9, 4.6)]}, start=2).sources
    assert sdr(cough(4)[2 * SR :], found["cough"]) > 8


@pytest.mark.parametrize(
    ("text", "encoding", "expected"),
    [
        ("1.5\t2.0\t咳\n", "utf-8-sig", {"咳": [[1.5, 2, 0, None]]}),
        ("1,5\t2,0\tdog bark\r\n", "utf-16", {"dog bark": [[1.5, 2, 0, None]]}),
        ("1.5\t2\tdog\r\n", "utf-16-be", {"dog": [[1.5, 2, 0, None]]}),
        ("1.5\t2\tzäh\r", "cp1252", {"zäh": [[1.5, 2, 0, None]]}),
        ("2\t2\t\n\n4\t5\n", "ascii", {"mark": [[1.75, 2.25, 0, None], [4, 5, 0, None]]}),
        ("1\t2\tx\n\\\t300,5\t-1\n", "ascii", {"x": [[1, 2, 300.5, None]]}),
    ],
)
def test_labels_as_people_save_them(text, encoding, expected):
    Path("labels.txt").write_bytes(text.encode(encoding))
    mixture = TUNE + cough(1.5)
    by_file = sepkit.separate(mixture, SR, marks="labels.txt").sources
    by_hand = sepkit.separate(mixture, SR, marks=expected).sources
    assert list(by_file) == [*expected, "rest"]
    np.testing.assert_array_equal(by_file["rest"], by_hand["rest"])


def test_a_labels_text_stays_text():
    soundfile.write("a.wav", TUNE + cough(1), SR, "FLOAT")
    Path("labels.txt").write_text("0.9\t1.6\t../../{stem}<b>\n")
    assert run("separate", "a.wav", "--labels", "labels.txt").status == 0
    assert manifest("separated/a")["sources"][0]["name"] == "../../{stem}<b>"
    assert {path.parent for path in Path().rglob("*.wav")} == {Path(), Path("separated/a")}
    assert sdr(cough(1), stems("separated/a")[0, 0]) > 8


@pytest.mark.parametrize(
    ("status", "words", "cause"),
    [
        (1, ["--mark", "x=20-21"], "outside the recording"),
        (1, ["--mark", "x=0-9"], "nothing to learn"),
        (1, ["--mark", "x=1-2@5000-6000"], "above the recording's"),
        (2, ["--mark", "x=2-1"], "after it starts"),
        (2, ["--mark", "rest=1-2"], "remainder"),
        (1, ["--labels", "a.wav"], "label"),
    ],
)
def test_bad_marks_get_a_clear_line(status, words, cause):
    soundfile.write("a.wav", TUNE, SR)
    assert cause in refusal(status, "separate", "a.wav", *words)


def test_no_label_is_lost_or_takes_the_name_of_the_remainder():
    Path("labels.txt").write_text("1\t1.5\tRest\n4\t4.5\tRest-marked\0\n")
    with pytest.warns(sepkit.SepkitWarning, match="called Rest-marked"):
        found = sepkit.separate(TUNE + cough(1) + cough(4), SR, marks="labels.txt").sources
    assert list(found) == ["Rest-marked", "rest"]
    assert sdr(cough(1) + cough(4), found["Rest-marked"]) > 6


def test_the_short_window_finds_clicks_in_hiss():
    hiss = np.random.default_rng(0).normal(0, 0.02, 4 * SR)
    clicks = np.zeros(4 * SR)
    clicks[2 * SR : 5 * SR // 2 : SR // 6] = 1
    found = sepkit.separate(hiss + clicks, SR, marks={"x": [(1.9, 2.7)]}).sources
    assert sdr(clicks, found["x"]) > 1.5  # the long window alone has 0.2


def test_the_long_window_finds_a_tone_beside_a_hum():
    times = np.arange(4 * SR) / SR
    hum = 0.1 * np.sin(2 * np.pi * 440 * times) + np.random.default_rng(0).normal(0, 1e-3, 4 * SR)
    tone = 0.1 * np.sin(2 * np.pi * 455 * times)
    tone *= np.interp(times, [2, 2.05, 2.55, 2.6], [0, 1, 1, 0])
    found = sepkit.separate(hum + tone, SR, marks={"x": [(1.9, 2.7)]}).sources
    assert sdr(tone, found["x"]) > 6  # the short window alone has 3


def mask_on(event):
    """The mask's values where the event sounds, over a flat background of 1."""
    flat, anywhere = np.ones(event.shape), np.ones((1, *event.shape), bool)
    masks, _ = extract._event_masks(flat, flat + event, anywhere, partial(sepkit.factorize, seed=0))
    return masks[0][event > 0]


def bursts(n_rows):
    """Ten times the background, in so many of 60 rows and in every other frame."""
    return 10.0 * np.outer(np.arange(60) < n_rows, np.arange(40) % 2)


def test_the_excess_finds_crackle_that_no_few_templates_fit():
    crackle = 20.0 * (np.random.default_rng(0).random((60, 40)) < 0.05)
    assert mask_on(crackle).min() > 0.45  # one of the two estimates takes nearly all


def test_a_marks_templates_find_a_sound_so_wide_that_it_lifts_the_background():
    assert mask_on(bursts(40)).min() > 0.3  # the excess alone has 0.1


def test_a_loud_sound_does_not_pull_the_background_up():
    np.testing.assert_allclose(mask_on(bursts(24)), 10 / 11, atol=0.08)  # its true share


def test_a_long_mark_fades_in_and_out_and_from_one_stretch_to_the_next(monkeypatch):
    levels = iter([0.1, 0.3])

    def constant(*arguments):
        samples, fit = extract.extract(*arguments)
        return np.full_like(samples, next(levels)), fit

    monkeypatch.setattr(guide, "extract", constant)
    found = sepkit.separate(TUNE, SR, marks={"x": [(2, 7)]}).sources["x"]
    corners = [1.99, 2, 4.5, 4.51, 7, 7.01], [0, 0.1, 0.1, 0.3, 0.3, 0]
    np.testing.assert_allclose(found, np.interp(np.arange(len(TUNE)) / SR, *corners), atol=0.005)
