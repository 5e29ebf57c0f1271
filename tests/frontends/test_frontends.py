import librosa
import numpy as np
import pytest

import sepkit
from sepkit.frontends import STFT, Mel, Power
from sepkit.frontends.stft import ShortTime


@pytest.mark.parametrize(
    ("window", "n_fft", "hop"),
    [
        ("hann", 512, 128),
        ("boxcar", 400, 400),
        ("hamming", 400, 300),
        ("blackman", 300, 77),
        ("bartlett", 256, 128),
    ],
)
def test_the_transform_is_librosas_and_so_is_its_inverse(window, n_fft, hop):
    samples = np.random.default_rng(0).normal(size=(2, 4000))
    stft = STFT(8000, n_fft=n_fft, hop_length=hop, window=window)
    expected = librosa.stft(samples, n_fft=n_fft, hop_length=hop, window=window)
    np.testing.assert_allclose(stft.transform(samples), expected, atol=1e-9)
    np.testing.assert_allclose(stft.features(expected), np.abs(expected).mean(axis=0))
    np.testing.assert_allclose(Power(8000).features(expected[0]), np.abs(expected[0]) ** 2)
    masked = expected * np.random.default_rng(1).random(expected.shape)
    theirs = librosa.istft(masked, n_fft=n_fft, hop_length=hop, window=window, length=4000)
    np.testing.assert_allclose(stft.inverse(masked, 4000), theirs, atol=1e-9)


@pytest.mark.parametrize("seed", range(20))
def test_any_accepted_framing_is_inverted(seed):
    rng = np.random.default_rng(seed)
    n_fft, samples = int(rng.integers(8, 300)), rng.normal(size=rng.integers(1, 999))
    stft = STFT(8000, n_fft=n_fft, hop_length=int(rng.integers(n_fft // 8, n_fft // 2)))
    np.testing.assert_allclose(
        stft.inverse(stft.transform(samples), len(samples)), samples, atol=1e-8
    )


@pytest.mark.parametrize("sr", [8000, 16000, 44100, 48000, 96000, 192000])
def test_the_default_window_is_a_duration(sr):
    assert 0.08 < STFT(sr).n_fft / sr < 0.105


@pytest.mark.parametrize("n_fft", [16, 256, 4096])
def test_mel_bands_lose_no_bin(n_fft):
    mel = Mel(44100, n_fft=n_fft)
    bins = np.eye(n_fft // 2 + 1)
    np.testing.assert_allclose(mel.features(bins).sum(axis=0), 1, rtol=1e-6)
    np.testing.assert_allclose(mel.to_bins(mel.features(np.ones((len(bins), 1)))), 1, rtol=1e-5)


def test_a_pair_that_cannot_be_inverted_is_refused():
    with pytest.raises(sepkit.SepkitError, match=r"cannot be inverted.*128"):
        STFT(8000, n_fft=512, hop_length=512)


@pytest.mark.parametrize("level", [1e-30, 1, 1e30])
@pytest.mark.parametrize("power", [0.5, 1, 2, 7])
def test_masks_follow_their_formula_at_any_level(level, power):
    models = np.random.default_rng(0).uniform(0.1, 1, (3, 5, 7))
    given = (level * models).astype(np.float32)
    masks = sepkit.wiener_masks(given, power)
    np.testing.assert_allclose(masks, models**power / np.sum(models**power, axis=0), atol=1e-5)
    np.testing.assert_array_equal(given, (level * models).astype(np.float32))


@pytest.mark.parametrize(
    ("n_fft", "hop"),
    [(512, 128), (1024, 100), (1536, 384), (4096, 1024), (6144, 3001), (24576, 6144)],
)
def test_the_compiled_transform_agrees_with_librosa(n_fft, hop):
    rng = np.random.default_rng(n_fft)
    samples = rng.normal(size=(2, 5 * n_fft + 7)).astype(np.float32)
    fast, plain = (ShortTime(n_fft, hop, is_long=is_long) for is_long in (True, False))
    spectra = fast.transform(samples)
    expected = librosa.stft(samples, n_fft=n_fft, hop_length=hop)
    np.testing.assert_allclose(spectra, expected, atol=2e-6 * np.abs(expected).max())
    np.testing.assert_allclose(fast.inverse(spectra, 5 * n_fft), samples[:, :-7], atol=1e-4)
    for shape in (spectra.shape, spectra.shape[1:]):
        gains = rng.random(shape, np.float32)
        wanted = plain.synthesise(1j * spectra * gains)
        np.testing.assert_allclose(fast.synthesise(1j * spectra, gains), wanted, atol=1e-5)
