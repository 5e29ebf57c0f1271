"""A separation as a table with players, for notebooks."""

from collections.abc import Iterable
from html import escape

import numpy as np

from sepkit.results.contents import Contents
from sepkit.results.report.preview import Preview

_AUDIO_SECONDS = 160  # a notebook keeps every output, so each should be small
_HEADER = ("Source", "Energy", "Pitch or range", "Character", "")


def source_table(contents: Contents) -> str:
    preview = Preview.of(contents, _AUDIO_SECONDS)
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
