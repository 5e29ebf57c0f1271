"""A separation as a matplotlib figure, on axes in Hz and seconds."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from sepkit.nmf.plots import draw_convergence
from sepkit.report.excerpt import RANGE_DB, Excerpt, frequency_range
from sepkit.separation.result import Separation

_AUDIO_SECONDS = 2400
_ROW_INCHES = 0.55


def plot_separation(separation: Separation) -> Figure:
    n_rows, hertz = len(separation._sources), frequency_range(separation.sr)
    figure, grid = plt.subplots(
        n_rows + 1,
        2,
        figsize=(11, 3.6 + _ROW_INCHES * n_rows),
        width_ratios=(1, 3),
        height_ratios=(5, *[1] * n_rows),
        layout="constrained",
    )
    draw_convergence(grid[0, 0], separation.factorization.objective)
    _draw_spectrogram(grid[0, 1], separation)
    for i, (source, (left, right)) in enumerate(zip(separation._sources, grid[1:], strict=True)):
        template, envelope = separation._axes.profiles(separation.factorization, source.components)
        decibels = 20 * np.log10(template / (template.max() or 1) + 1e-9)
        left.plot(separation.frequencies, decibels, f"C{i}", linewidth=0.8)
        left.set(xscale="log", xlim=hertz, ylim=(-60, 3), yticks=[-40, 0])
        left.set_ylabel(source.name, rotation=0, ha="right", va="center", parse_math=False)
        right.fill_between(separation.times, envelope, color=f"C{i}", linewidth=0)
        right.set(ylim=(0, None), yticks=[])
        right.sharex(grid[0, 1])
        for axes in (left, right):
            axes.tick_params(labelbottom=i == n_rows - 1)
    grid[1, 0].set_title("Templates (dB)")
    grid[1, 1].set_title("Activations")
    grid[-1, 0].set_xlabel("Frequency (Hz)")
    grid[-1, 1].set(xlabel="Time (s)", xlim=(0, separation._origin.n_samples / separation.sr))
    return figure


def _draw_spectrogram(axes: Any, separation: Separation) -> None:
    excerpt = Excerpt.of(separation, _AUDIO_SECONDS)
    level, _ = excerpt.picture()
    hertz = np.geomspace(*frequency_range(separation.sr), level.shape[0] + 1)
    seconds = np.linspace(0, excerpt.seconds, level.shape[1] + 1) + excerpt.start
    axes.pcolormesh(seconds, hertz, level, cmap="magma", vmin=0, vmax=1, rasterized=True)
    title = f"{'Mixture' if excerpt.is_whole else 'An excerpt of the mixture'} (top {RANGE_DB} dB)"
    axes.set(title=title, yscale="log", xlabel="Time (s)", ylabel="Frequency (Hz)")
