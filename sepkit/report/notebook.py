"""A separation as a table with players, for notebooks."""

from html import escape

import numpy as np

from sepkit.report.preview import Preview
from sepkit.store.contents import Contents

_AUDIO_SECONDS = 160  # a notebook keeps every output, so each should be small


def source_table(contents: Contents) -> str:
    preview = Preview.of(contents, _AUDIO_SECONDS)
    energies = np.vecdot(preview.samples, preview.samples).sum(axis=1, dtype=np.float64)
    shares = energies / (energies.sum() or 1)
    rows = [
        "<tr><th>Source</th><th>Energy</th><th>Pitch or range</th><th>Character</th><th></th></tr>"
    ]
    for source, share, audio in zip(contents.sources, shares, preview.mp3s(), strict=True):
        texts = (source.name, f"{share:.1%}", source.traits.register, source.traits.character)
        player = f'<audio controls preload="none" src="data:audio/mpeg;base64,{audio}"></audio>'
        rows.append(
            f"<tr>{''.join(f'<td>{cell}</td>' for cell in (*map(escape, texts), player))}</tr>"
        )
    end = preview.start + preview.seconds
    caption = (
        ""
        if preview.is_whole
        else f"<caption>An excerpt: {preview.start:.0f} to {end:.0f} s</caption>"
    )
    return f"<table>{caption}{''.join(rows)}</table>"
