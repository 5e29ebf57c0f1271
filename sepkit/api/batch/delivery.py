"""What a batch makes of each track: a folder of stems, or one file."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

from sepkit.audio.finding import is_video_name
from sepkit.audio.formats import CODECS, FORMATS, SOUND, Quality
from sepkit.audio.uploads import Upload, name_of
from sepkit.results.export import format_for
from sepkit.results.names import FILENAME, check_template
from sepkit.stems.mix import Mix
from sepkit.utils.errors import SettingsError
from sepkit.utils.feedback import note

INPUTS_OWN = "input"  # as a format


@dataclass(frozen=True)
class LikeInput:
    """Each file in its input's format, or else in one that loses nothing of it.

    The inputs may differ, so each takes the bit depth or the bitrate, whichever its format has.
    """

    lossless: Quality
    lossy: Quality


def choose_quality(
    format: str | None, bit_depth: int | None, bitrate: int | None, file: Path | BinaryIO | None
) -> Quality | LikeInput:
    """`file` is the output, if that is one file. Its extension then gives the format."""
    if file:
        format = format_for(file, None if format == INPUTS_OWN else format)
    if format == INPUTS_OWN:
        return LikeInput(Quality("wav", bit_depth=bit_depth), Quality("mp3", bitrate=bitrate))
    return Quality(format or "wav", bit_depth, bitrate)


def quality_for(input: Path | Upload, chosen: Quality | LikeInput) -> Quality:
    if isinstance(chosen, Quality):
        return chosen
    name = name_of(input)
    format = Path(name).suffix[1:].lower()
    if format not in FORMATS:
        format = "mkv" if is_video_name(name) else "wav"
    is_lossy = bool(CODECS[FORMATS[format]].bitrate)
    return replace(chosen.lossy if is_lossy else chosen.lossless, format=format)


def note_unused(input: Path | Upload, chosen: Quality | LikeInput) -> None:
    """Where a file's format takes only the one of depth and bitrate that was not given."""
    own = quality_for(input, chosen)
    if isinstance(chosen, Quality) or own.bit_depth or own.bitrate:
        return
    if chosen.lossy.bitrate or chosen.lossless.bit_depth:
        unused = "bitrate" if chosen.lossy.bitrate else "bit depth"
        note(
            f"{name_of(input)} is written as {own.format}, so the {unused} is not used;"
            " name another format if you want it"
        )


@dataclass(frozen=True, kw_only=True)
class Delivery:
    quality: Quality | LikeInput
    mix: Mix | None  # None for a folder of stems
    filename: str
    report: bool
    overwrite: bool
    skip_existing: bool

    def __post_init__(self) -> None:
        check_template(self.filename)
        if self.mix and (self.report or self.filename != FILENAME):
            what = "a report" if self.report else "a file name template"
            raise SettingsError(f"{what} is for a folder of stems, not a mix; leave one out")
        format = self.quality.format if isinstance(self.quality, Quality) else INPUTS_OWN
        if not self.mix and format not in SOUND:
            raise SettingsError(
                f"the format {format} is for a mix; add --mix, or use one of {', '.join(SOUND)}"
            )
