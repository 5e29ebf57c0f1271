"""The promises of every separation, in memory."""

import pickle
import tracemalloc

import numpy as np
import pytest
import soundfile

import sepkit
from sepkit import separate
from sepkit.frontends import spectrogram
from support import DEMO, SOLVERS, SR, hits, manifest, parts, play, sdr, stems, tune

GUIDES = [
    {},
    {"n_components": "auto"},
    {"n_sources": 2},
    {"stems": "four"},
    {"examples": {"hiss": hits(1)}},
    {"score": DEMO.with_suffix(".mid")},
]
pytestmark = pytest.mark.filterwarnings("ignore::sepkit.SepkitWarning")


def stacked(audio, sr=SR, **settings):
    found = np.array(list(separate(audio, sr, **settings).sources.values()))
    assert found.shape[1:] == audio.shape and found.dtype == audio.dtype
    np.testing.assert_allclose(
        found.sum(axis=0), audio, atol=20 * np.finfo(audio.dtype).eps * np.abs(audio).max()
    )
    assert np.abs(found).max() <= 3 * np.abs(audio).max()
    return found


@pytest.mark.parametrize("solver", SOLVERS)
def test_notes_come_out_as_components_from_low_to_high(solver):
    for truth, stem in zip(parts(), stacked(tune(), n_components=3, solver=solver), strict=True):
        assert sdr(truth, stem) > 15


@pytest.mark.parametrize("frontend", ["power", "mel", "bands"])
def test_every_front_end_separates(frontend):
    for truth, stem in zip(
        parts(), stacked(tune(), n_components=3, frontend=frontend), strict=True
    ):
        assert sdr(truth, stem) > 12


def test_the_table_names_pitches_and_hits():
    truth = [*parts((57, 69)), hits(2)]
    separate(np.sum(truth, axis=0), SR, n_components=3).save("out")
    low, high, drums = sources = manifest("out")["sources"]
    assert [low["pitch_hz"], high["pitch_hz"]] == pytest.approx([220, 440], rel=0.01)
    assert (low["character"], drums["character"]) == ("tonal", "percussive")
    shares = np.square(stems("out")).sum(axis=(1, 2)) / np.square(stems("out")).sum()
    assert [source["energy_share"] for source in sources] == pytest.approx(shares, abs=1e-4)
    assert min(map(sdr, truth, stems("out")[:, 0])) > 10


@pytest.mark.parametrize("guide", GUIDES, ids=lambda guide: next(iter(guide), "blind"))
class TestEveryGuide:
    @pytest.mark.parametrize("length", [1, 100, 5119])
    def test_short_input(self, guide, length):
        stacked(hits(1)[:length].astype(np.float32), 44100, **guide)

    @pytest.mark.parametrize("beta", [0, 0.5, 1])
    def test_silence_stays_silent(self, guide, beta):
        assert not stacked(np.zeros(SR), beta=beta, **guide).any()
        audio = np.array([np.r_[np.zeros(SR), tune()], np.zeros(4 * SR)], np.float32)
        found = stacked(audio, beta=beta, **guide)
        assert not found[:, 1].any() and not found[:, 0, : SR * 3 // 4].any()

    def test_level_seed_and_threads(self, guide):
        audio = (tune() + hits(3)).astype(np.float32)
        loud = stacked(audio, **guide)
        np.testing.assert_array_equal(stacked(audio, n_threads=1, **guide), loud)
        for gain in (1e-3, 1e-5):
            np.testing.assert_allclose(stacked(audio * gain, **guide) / gain, loud, atol=2e-4)

    def test_an_inverted_channel_changes_nothing(self, guide):
        audio, flip = np.array([tune() + hits(3)] * 2), np.array([[1], [-1]])
        np.testing.assert_allclose(
            stacked(audio * flip, **guide) * flip, stacked(audio, **guide), atol=1e-4
        )

    def test_block_by_block_in_surround(self, guide, monkeypatch):
        monkeypatch.setattr(spectrogram, "MATRIX_ENTRIES", 1)
        audio = np.zeros((6, 9 * SR), np.float32)
        audio[2] = np.tile(tune(), 3) + hits(9)
        assert np.flatnonzero(stacked(audio, **guide).any(axis=(0, 2))).tolist() == [2]


@pytest.mark.parametrize("frontend", ["stft", "power", "mel", "bands"])
def test_extreme_frequencies_go_through_the_masks(frontend):
    t = np.arange(3 * 44100) / 44100
    truth = [
        np.sin(2 * np.pi * hz * t + 1) * np.exp(-30 * (t - at) ** 2)
        for hz, at in ((0, 0.5), (440, 1.5), (15000, 2.5))
    ]
    for part, stem in zip(
        truth, stacked(np.sum(truth, axis=0), 44100, n_components=3, frontend=frontend), strict=True
    ):
        assert sdr(part, stem) > 25


@pytest.mark.parametrize("hop", [None, 384, 100])
def test_no_pop_at_the_ends(hop):
    cosine = np.cos(2 * np.pi * 440 * np.arange(5119) / SR)
    assert np.abs(stacked(cosine, hop_length=hop)).max() < 1.3


def test_stems_are_the_masked_spectrogram_with_no_joins():
    audio = np.tile(tune(), 8) + hits(24)
    result, stft = separate(audio, SR, n_components=4, mask_power=1.5), sepkit.frontends.STFT(SR)
    models = np.array([result.factorization.model([k]) for k in range(4)], float) ** 1.5
    for stem, mask in zip(result.sources.values(), models / models.sum(axis=0), strict=True):
        expected = stft.inverse(stft.transform(audio) * mask, len(audio))
        np.testing.assert_allclose(stem[768:-768], expected[768:-768], atol=1e-5)


@pytest.mark.parametrize("solver", ["mm-log", "lagrangian-l1"])
def test_a_long_recording_has_one_dictionary(monkeypatch, solver):
    truth = np.c_[np.tile(parts(), 10), np.zeros((3, 3 * SR))]
    truth = np.r_[truth, [np.r_[np.zeros(30 * SR), play([(75, 0, 3)], 3, decay=0)]]]
    audio = truth.sum(axis=0) + np.random.default_rng(0).normal(0, 3e-3, 33 * SR)
    whole = separate(audio, SR, n_components=4, solver=solver)
    monkeypatch.setattr(spectrogram, "MATRIX_ENTRIES", 512 * 400)
    by_blocks = separate(audio, SR, n_components=4, solver=solver)
    for part, stem in zip(truth, by_blocks.sources.values(), strict=True):
        assert sdr(part, stem) > 14
    stft = sepkit.frontends.STFT(SR)
    V = stft.features(stft.transform(audio))
    a, b = (sepkit.divergence(V, r.factorization.model()) for r in (by_blocks, whole))
    assert a != b and a < 1.05 * b


def test_memory_does_not_grow_with_length(monkeypatch):
    monkeypatch.setattr(spectrogram, "MATRIX_ENTRIES", 2**19)
    monkeypatch.setattr("sepkit.audio.spool._KEPT_IN_MEMORY", 2**16)
    peaks = []
    for repeats in (40, 40, 400):
        soundfile.write("long.wav", np.tile(tune(), repeats), SR)
        tracemalloc.start()
        separate("long.wav", n_components=2, max_iter=3, n_threads=1).save("out")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.3 * peaks[1]


def test_a_result_outlives_its_input_and_can_go_to_another_process():
    audio = tune()
    result = separate(audio, SR, n_components=2)
    audio[:] = 0
    copy = pickle.loads(pickle.dumps(result))
    np.testing.assert_allclose(sum(copy.regroup({"a": [1]}).sources.values()), tune(), atol=1e-12)


@pytest.mark.parametrize(
    ("audio", "settings", "message"),
    [
        (np.zeros(0), {}, "no samples"),
        (np.zeros((500, 2)), {}, "transpose"),
        (np.zeros(500, np.int16), {}, "32768"),
        (np.zeros(500), {"sr": None}, "sr="),
        (np.zeros((2, 2, 2)), {}, r"\(channels, samples\)"),
        (np.array([[0, 0, 0], [0, 0, np.nan]]), {}, "NaN at sample 2 .* channel 2"),
        (np.r_[np.zeros(SR), -np.inf], {}, r"inf at sample 8000 \(1.000 s\)"),
        (np.zeros(500), {"start": 9}, "earlier start"),
        (np.zeros(500), {"stems": "four", "n_sources": 2}, "only one"),
        (np.zeros(500), {"n_sources": 3, "n_components": 2}, "at least as many"),
    ],
)
def test_refusals(audio, settings, message):
    with pytest.raises(sepkit.SepkitError, match=message):
        separate(audio, **{"sr": SR} | settings)
