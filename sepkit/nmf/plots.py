"""Pictures of a factorisation whose axes are plain indices."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator


def draw_convergence(axes: Axes, objective: np.ndarray) -> None:
    # The start is left out where possible: it lies so high that it would flatten the rest.
    first = min(1, len(objective) - 1)
    axes.plot(np.arange(first, len(objective)), objective[first:])
    axes.set(title="Convergence", xlabel="Iteration", ylabel="Objective")


def plot_factorization(W: np.ndarray, H: np.ndarray, objective: np.ndarray, lags: int) -> Figure:
    """Each component is a row. With lags, its template's row is a stripe for each layer."""
    figure, panels = plt.subplots(1, 3, figsize=(12, 4), layout="constrained")
    for axes, X, n_layers, title, label in (
        (panels[0], W.T, lags, "Templates", "Feature"),
        (panels[1], H, 1, "Activations", "Sample"),
    ):
        peaks = X.max(axis=1, keepdims=True)
        image = (X / np.where(peaks > 0, peaks, 1)).reshape(len(X) * n_layers, -1)
        edges = (-0.5, image.shape[1] - 0.5, len(X) - 0.5, -0.5)
        axes.imshow(image, aspect="auto", interpolation="nearest", extent=edges)
        axes.set(title=title, xlabel=label, ylabel="Component")
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    draw_convergence(panels[2], objective)
    return figure


def plot_ranks(ranks: np.ndarray, held_out: np.ndarray, training: np.ndarray, best: int) -> Figure:
    figure, axes = plt.subplots(figsize=(6, 4), layout="constrained")
    axes.plot(ranks, held_out, "o-", label="Held out")
    axes.plot(ranks, training, ".--", label="Training")
    axes.axvline(best, color="grey", linestyle=":", label=f"Best: {best}")
    axes.set(xlabel="Rank", ylabel="Divergence of an entry")
    axes.set_yscale("log" if training.all() and held_out.all() else "linear")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend()
    return figure
