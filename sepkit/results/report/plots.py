"""A separation as a matplotlib figure, on axes in Hz and seconds."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from sepkit.nmf.plots import draw_convergence
from sepkit.results.contents import Contents
from sepkit.results.report.preview import (
    RANGE_DB,
    TEMPLATE_DB,
    Preview,
    below_peak,
    frequency_range,
)

_AUDIO_SECONDS = 2400  # of all the sources together, which are in memory for the picture
_ROW_INCHES = 0.55


def plot_separation(contents: Contents) -> Figure:
    n_rows, hertz = len(contents.sources), frequency_range(contents.origin.sr)
    has_lags = contents.factorization.lags > 1
    figure, grid = plt.subplots(
        n_rows + 1,
        2,
        figsize=(11, 3.6 + _ROW_INCHES * n_rows),
        width_ratios=(1, 3),
        height_ratios=(5, *[1] * n_rows),
        layout="constrained",
    )
    draw_convergence(grid[0, 0], contents.factorization.objective)
    _draw_spectrogram(grid[0, 1], contents)
    for i, (source, (left, right)) in enumerate(zip(contents.sources, grid[1:], strict=True)):
        template, envelope = contents.axes.profiles(contents.factorization, source.components)
        if has_lags:
            _draw_patch(left, contents, source.components)
        else:
            left.plot(contents.axes.frequencies, below_peak(template), f"C{i}", linewidth=0.8)
            left.set(ylim=(-TEMPLATE_DB, 3), yticks=[-40, 0])
        left.set(xscale="log", xlim=hertz)
        left.set_ylabel(source.name, rotation=0, ha="right", va="center", parse_math=False)
        right.fill_between(contents.times, envelope, color=f"C{i}", linewidth=0)
        right.set(ylim=(0, None), yticks=[])
        right.sharex(grid[0, 1])
        for axes in (left, right):
            axes.tick_params(labelbottom=i == n_rows - 1)
    grid[1, 0].set_title("Templates (seconds upwards)" if has_lags else "Templates (dB)")
    grid[1, 1].set_title("Activations")
    grid[-1, 0].set_xlabel("Frequency (Hz)")
    grid[-1, 1].set(xlabel="Time (s)", xlim=(0, contents.origin.n_samples / contents.origin.sr))
    return figure


def _draw_patch(axes: Any, contents: Contents, components: list[int]) -> None:
    patch = below_peak(contents.axes.patch(contents.factorization, components))
    seconds = np.arange(len(patch)) * contents.axes.frame_seconds
    colours = {"cmap": "magma", "vmin": -TEMPLATE_DB, "vmax": 0, "rasterized": True}
    axes.pcolormesh(contents.axes.frequencies, seconds, patch, shading="gouraud", **colours)


def _draw_spectrogram(axes: Any, contents: Contents) -> None:
    preview = Preview.of(contents, _AUDIO_SECONDS)
    level, _ = preview.picture()
    hertz = np.geomspace(*frequency_range(contents.origin.sr), level.shape[0] + 1)
    seconds = np.linspace(0, preview.seconds, level.shape[1] + 1) + preview.start
    axes.pcolormesh(seconds, hertz, level, cmap="magma", vmin=0, vmax=1, rasterized=True)
    title = f"{'Mixture' if preview.is_whole else 'An excerpt of the mixture'} (top {RANGE_DB} dB)"
    axes.set(title=title, yscale="log", xlabel="Time (s)", ylabel="Frequency (Hz)")
