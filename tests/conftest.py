import matplotlib
import pytest
import soundfile

from support import SR, tune

matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def _in_a_fresh_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def song():
    """A short stereo file, `song.wav`, and its samples."""
    soundfile.write("song.wav", (tune() * [[1.0], [0.5]]).T, SR)
    return soundfile.read("song.wav")[0].T
