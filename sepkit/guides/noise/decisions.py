"""The decision-directed estimate of each bin's SNR (Ephraim and Malah, 1984), run both ways."""

import numpy as np

_MEMORY = 0.95  # the weight of what the frame before was found to hold
_SIGNATURE = "void(f4[:, ::1], f4[:, ::1], f4[::1], f4)"


def _add_both_ways(ratios, snr, clean, memory):  # type: ignore[no-untyped-def]
    zero, half, one = np.float32(0), np.float32(0.5), np.float32(1)
    n_frames, n_bins = ratios.shape
    for is_backwards in range(2):
        for step in range(n_frames):
            t = n_frames - 1 - step if is_backwards else step
            weight = memory if step else zero
            for f in range(n_bins):
                estimate = weight * clean[f] + (one - weight) * max(ratios[t, f] - one, zero)
                gain = estimate / (one + estimate)
                clean[f] = gain * gain * ratios[t, f]
                snr[t, f] += half * estimate


def directed_snr(ratios: np.ndarray) -> np.ndarray:
    """From (frames, bins) of power over the noise's. Forwards alone would blunt every onset."""
    from sepkit.utils.jit import compiled

    ratios = np.ascontiguousarray(ratios, np.float32)
    snr, clean = np.zeros_like(ratios), np.zeros(ratios.shape[1], np.float32)
    compiled(_add_both_ways, _SIGNATURE)(ratios, snr, clean, _MEMORY)
    return snr
