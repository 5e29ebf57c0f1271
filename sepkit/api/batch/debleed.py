"""Taking the bleed out of files, each to a file like itself."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from sepkit.api.batch.job import INPUTS_OWN, Outcome, choose_quality
from sepkit.api.batch.paths import expand, names_one_file, place_files
from sepkit.api.debleed import settings_for
from sepkit.api.pipeline import origin_of
from sepkit.audio.encode.writer import try_writing
from sepkit.audio.likeness import note_changes, quality_for, stands_for
from sepkit.audio.reader import open_audio
from sepkit.audio.recording import Recording
from sepkit.guides.spatial.microphones import check_count, find_bleed
from sepkit.results.export import STANDARD_STREAM, check_target, copy_input, write_stem
from sepkit.stems.base import Stems
from sepkit.utils.errors import InputError, SettingsError
from sepkit.utils.threads import using_threads


def debleed_files(
    inputs: Iterable[str],
    output: str,
    *,
    format: str = INPUTS_OWN,
    bit_depth: int | None = None,
    bitrate: int | None = None,
    overwrite: bool = False,
    solver: str = "mm-log",
    n_threads: int | None = None,
) -> list[Outcome]:
    """Write each file without its bleed. As they belong together, all checks come first."""
    settings, inputs = settings_for(solver), list(inputs)
    tracks, empty = expand(inputs, Path(output))
    if empty:
        raise InputError(f"{empty[0]} has no audio files; name the microphones' files")
    files = [track.input for track in tracks]
    if len(files) == 1 < len(inputs):
        raise InputError(f"{files[0]} is given more than once; give each microphone's own file")
    if len(files) > 1:
        check_count(len(files))
    one_file = Path(output) if names_one_file(output) else None
    if one_file and (len(files) > 1 or output == STANDARD_STREAM):
        raise SettingsError(f"each microphone gets a file, so give a folder, not {output}")
    chosen = choose_quality(format, bit_depth, bitrate, one_file)
    qualities = [quality_for(file, chosen) for file in files]
    formats = [quality.format for quality in qualities]
    targets = [one_file] if one_file else place_files(files, Path(output), formats)
    for target in targets:
        check_target(target, files, overwrite)
    recordings = [open_audio(file) for file in files]
    for file in files:
        note_changes(file, chosen)
    origins = list(map(origin_of, files, recordings))
    for origin, quality in zip(origins, qualities, strict=True):
        try_writing(origin.in_quality(quality), origin.tags)

    outcomes = []
    with using_threads(n_threads):
        for n, bleed in enumerate(find_bleed(recordings, settings)):
            file, target = files[n], targets[n]
            cleaned = _Cleaned(recordings[n], bleed)
            if bleed.peak or not stands_for(file, qualities[n]):
                write_stem(origins[n], {}, cleaned, target, qualities[n], files, overwrite)
            else:
                copy_input(file, target, qualities[n], files, overwrite)
            summary = cleaned.summary() if bleed.peak else "left as it was"
            outcomes.append(Outcome(Path(str(file)), "done", file=target, summary=summary))
    return outcomes


class _Cleaned(Stems):
    """This one stem is a recording less its bleed. Both are measured while it is written."""

    def __init__(self, recording: Recording, bleed: Recording) -> None:
        super().__init__((1, recording.channels, recording.n_samples), recording.dtype)
        self.recording, self.bleed = recording, bleed
        # By a block's start, as a file that would clip is written twice.
        self.energies: dict[int, np.ndarray] = {}

    def read(self, start: int, stop: int) -> np.ndarray:
        heard, bleed = self.recording.read(start, stop), self.bleed.read(start, stop)
        self.energies[start] = np.square([heard, bleed], dtype=np.float64).sum(axis=2)
        return (heard - bleed)[None]

    def summary(self) -> str:
        heard, bleed = np.sum(list(self.energies.values()), axis=0)  # each by channel
        shares = bleed / np.where(heard > 0, heard, np.inf)
        return f"bleed was {', '.join(f'{share:.0%}' for share in shares)} of its energy"
