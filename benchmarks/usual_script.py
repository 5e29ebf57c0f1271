"""The separation that people write with librosa and scikit-learn: the peer for a whole run."""

import sys
from pathlib import Path

import librosa
import numpy as np
import soundfile
from sklearn.decomposition import NMF

samples, sr = librosa.load(sys.argv[1], sr=None, mono=False)
spectra = librosa.stft(samples, n_fft=4096, hop_length=1024)
nmf = NMF(8, solver="mu", beta_loss="kullback-leibler", random_state=0)
W, H = librosa.decompose.decompose(np.abs(spectra).mean(axis=0), transformer=nmf)
model = W @ H + np.finfo(np.float32).tiny
for k in range(8):
    masked = spectra * (np.outer(W[:, k], H[k]) / model)
    stem = librosa.istft(masked, hop_length=1024, length=samples.shape[-1])
    soundfile.write(Path(sys.argv[2]) / f"{k}.wav", stem.T, sr)
