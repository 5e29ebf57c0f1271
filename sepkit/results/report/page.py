"""The listening page, and the table with players that a notebook shows."""

import base64
import html
import json
import os
from collections.abc import Iterable
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

import numpy as np

from sepkit.results.contents import Contents
from sepkit.results.load import load_contents
from sepkit.results.manifest import REPORT, Source, is_report, read_manifest
from sepkit.results.report.preview import TEMPLATE_DB, Preview, below_peak, frequency_range
from sepkit.utils.errors import OutputError
from sepkit.utils.feedback import progress
from sepkit.utils.files import check_writable, replacing

_NOTEBOOK_SECONDS = 160  # a notebook keeps every output, so each should be small
_HEADER = ("Source", "Energy", "Pitch or range", "Character", "")

# At 128 kbit/s and in base64, this comes to 15 MB, which can still be mailed.
_AUDIO_SECONDS = 720
_SCRIPTS = ("charts.js", "player.js", "controls.js", "commands.js", "main.js")
_TEMPLATE_POINTS = 400  # about a point for each pixel of its chart
_ACTIVATION_POINTS = 800
_CONVERGENCE_POINTS = 400
_TOO_LONG_TO_SHOW = ("pitches", "passages")  # of the settings
_SAYS_NOTHING: Any = (None, {}, [0])  # as a setting; the last is a context of one frame
_MOST_LISTED = 12


def source_table(contents: Contents) -> str:
    preview = Preview.of(contents, _NOTEBOOK_SECONDS)
    energies = np.vecdot(preview.samples, preview.samples).sum(axis=1, dtype=np.float64)
    shares = energies / (energies.sum() or 1)
    rows = [_row("th", _HEADER)]
    for source, share, audio in zip(contents.sources, shares, preview.mp3s(), strict=True):
        texts = (source.name, f"{share:.1%}", source.traits.register, source.traits.character)
        player = f'<audio controls preload="none" src="data:audio/mpeg;base64,{audio}"></audio>'
        rows.append(_row("td", [*map(escape, texts), player]))
    if not preview.is_whole:
        end = preview.start + preview.seconds
        rows.insert(0, f"<caption>An excerpt: {preview.start:.0f} to {end:.0f} s</caption>")
    return f"<table>{''.join(rows)}</table>"


def _row(tag: str, cells: Iterable[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{cell}</{tag}>" for cell in cells) + "</tr>"


def write_report(folder: str | os.PathLike[str]) -> Path:
    """Write `report.html` beside a saved separation, and return its path."""
    contents, path = load_contents(Path(folder)), Path(folder) / REPORT
    if os.path.lexists(path) and not is_report(path):
        raise OutputError(f"{path} was not written by sepkit; move it out of the way")
    check_writable(Path(folder))
    progress("making the page", 0)
    data = _page_data(contents, Path(folder))
    page = Template(_asset("page.html")).substitute(
        title=html.escape(data["title"]),
        style=_asset("base.css") + _asset("page.css"),
        script="\n".join(map(_asset, _SCRIPTS)),
        data=json.dumps(data).replace("<", "\\u003c"),  # no name can end the script element
    )
    with replacing(path) as temporary:
        temporary.write_text(page, "utf-8", errors="replace")
    return path


def _asset(name: str) -> str:
    return (files("sepkit.results.report") / "assets" / name).read_text("utf-8")


def _page_data(contents: Contents, folder: Path) -> dict[str, Any]:
    preview, origin = Preview.of(contents, _AUDIO_SECONDS), contents.origin
    result = contents.factorization
    progress("making the page", 0.3)
    entries = read_manifest(folder)["sources"]
    sources = [
        {
            "name": source.name,
            "facts": [
                f"{entry['energy_share']:.1%}",
                source.traits.register,
                source.traits.character,
            ],
            **_profiles(contents, source, preview),
            "audio": audio,
        }
        for source, entry, audio in zip(contents.sources, entries, preview.mp3s(), strict=True)
    ]
    progress("making the page", 0.8)
    level, strongest = preview.picture()
    first_step = min(1, result.n_iter)  # the start's objective would dwarf the others
    steps = np.unique(np.linspace(first_step, result.n_iter, _CONVERGENCE_POINTS).astype(int))
    return {
        "title": origin.name,
        "folder": os.fspath(folder),
        "total": origin.n_samples / origin.sr,
        "start": preview.start,
        "seconds": preview.seconds,
        "isWhole": preview.is_whole,
        "hertz": frequency_range(origin.sr),
        "templateDecibels": TEMPLATE_DB,
        "lags": result.lags,
        "frameSeconds": contents.axes.frame_seconds,
        "picture": {
            "shape": level.shape,
            "level": _packed(255 * level),
            "strongest": _packed(strongest),
        },
        "convergence": {"steps": steps.tolist(), "objective": result.objective[steps].tolist()},
        "settings": _settings(contents),
        "sources": sources,
    }


def _profiles(contents: Contents, source: Source, preview: Preview) -> dict[str, str]:
    """Its template as (lags, frequencies) in dB, and its activation during the preview."""
    result, axes = contents.factorization, contents.axes
    hertz = np.geomspace(*frequency_range(preview.sr), _TEMPLATE_POINTS)
    seconds = np.linspace(0, preview.seconds, _ACTIVATION_POINTS) + preview.start
    template, envelope = axes.profiles(result, source.components)
    layers = axes.patch(result, source.components) if result.lags > 1 else [template]
    decibels = below_peak(np.array([_curve(axes.frequencies, layer, hertz) for layer in layers]))
    activation = _curve(contents.times, envelope, seconds)
    return {
        "template": _packed(255 * (1 + decibels / TEMPLATE_DB)),
        "activation": _packed(255 * (activation / (activation.max() or 1))),
    }


def _curve(x: np.ndarray, y: np.ndarray, points: np.ndarray) -> np.ndarray:
    """y at these points. A peak between two points is kept."""
    curve, inside = np.interp(points, x, y), (points[0] <= x) & (x <= points[-1])
    np.maximum.at(curve, points.searchsorted(x[inside]), y[inside])
    return curve


def _packed(values: np.ndarray) -> str:
    """A byte for each, in base64."""
    return base64.b64encode(values.clip(0, 255).astype(np.uint8).tobytes()).decode()


def _settings(contents: Contents) -> list[tuple[str, str]]:
    """A page may be mailed, so the files that guided it appear without their folders."""
    origin, result = contents.origin, contents.factorization
    channels = {1: "mono", 2: "stereo"}.get(origin.channels, f"{origin.channels} channels")
    shown = {
        "input": f"{origin.sr} Hz, {channels}",
        **contents.settings,
        "iterations": f"{result.n_iter}{', converged' if result.converged else ''}",
    }
    return [
        (name, _in_words(value))
        for name, value in shown.items()
        if value not in _SAYS_NOTHING and name not in _TOO_LONG_TO_SHOW
    ]


def _in_words(value: Any) -> str:
    if isinstance(value, dict):
        return "; ".join(f"{name}: {_in_words(own)}" for name, own in value.items())
    if isinstance(value, list):
        more = "…" if len(value) > _MOST_LISTED else ""
        return ", ".join(map(_in_words, value[:_MOST_LISTED])) + more
    return os.path.basename(value) if isinstance(value, str) else str(value)
