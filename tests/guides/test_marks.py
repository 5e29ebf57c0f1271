"""A known sound, put into a known tune and marked."""

from pathlib import Path

import numpy as np
import pytest
import soundfile

import sepkit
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
