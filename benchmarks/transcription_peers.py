"""basic-pitch and libnmfd, for transcription.py, which runs this in their own environment.

It writes, for each file and setting, (pitch or piece, onset) pairs, and the CPU time, as JSON.
"""

import json
import sys
import time
from functools import cache
from itertools import product
from pathlib import Path

import librosa
import numpy as np
from scipy.signal import find_peaks

PIECES = ("kick", "snare", "hihat")
SR, HOP, LAGS = 44_100, 512, 8


@cache
def model():
    from basic_pitch import ICASSP_2022_MODEL_PATH, inference

    return inference.Model(ICASSP_2022_MODEL_PATH)


def basic_pitch(path: str, _: str) -> tuple[dict[str, list], float]:
    from basic_pitch.inference import predict
    from basic_pitch.note_creation import model_output_to_notes

    model()
    start = time.process_time()
    output, _, notes = predict(path, model())
    seconds, found = time.process_time() - start, {"defaults": notes}
    for onset, frame, frames in product((0.5, 0.7), (0.3, 0.4), (7, 11)):
        chosen = model_output_to_notes(output, onset, frame, min_note_len=frames)
        found[f"onset {onset}, frame {frame}, {frames} frames"] = chosen[1]
    return {k: [(int(n[2]), float(n[0])) for n in own] for k, own in found.items()}, seconds


def libnmfd(path: str, samples: str) -> tuple[dict[str, list], float]:
    from libnmfd.core.nmfconv import nmfd

    def magnitudes(file: str | Path) -> np.ndarray:
        return np.abs(librosa.stft(librosa.load(file, sr=SR)[0], hop_length=HOP)).astype(float)

    W = [magnitudes(Path(samples, f"{piece}.flac"))[:, :LAGS] + 1e-9 for piece in PIECES]
    V, start = magnitudes(path), time.process_time()
    sizes = {"num_comp": len(W), "num_bins": len(V), "num_frames": V.shape[1]}
    H = nmfd(V, init_W=W, init_H=np.ones((len(W), V.shape[1])), **sizes)[1]
    rises = np.maximum(H - np.pad(H, ((0, 0), (2, 0)))[:, :-2], 0)
    found = {
        f"threshold {share}": [
            (piece, frame * HOP / SR)
            for piece, rise in zip(PIECES, rises, strict=True)
            for frame in find_peaks(rise, share * np.quantile(rise, 0.995), distance=5)[0].tolist()
        ]
        for share in (0.1, 0.15, 0.2, 0.3, 0.4, 0.5)
    }
    return found, time.process_time() - start


if __name__ == "__main__":
    name, output, samples, *paths = sys.argv[1:]
    peer = {"basic-pitch": basic_pitch, "libnmfd": libnmfd}[name]
    peer(paths[0], samples)  # compiles, and loads
    Path(output).write_text(json.dumps([peer(path, samples) for path in paths]))
