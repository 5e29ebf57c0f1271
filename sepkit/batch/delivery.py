"""What a batch makes of each track: a folder of stems, or one file."""

from dataclasses import dataclass, replace
from pathlib import Path

from sepkit.audio.finding import is_video_name
from sepkit.audio.formats import CODECS, FORMATS, SOUND, Quality
from sepkit.errors import SettingsError
from sepkit.stems.mix import Mix
from sepkit.store.names import FILENAME, check_template

INPUTS_OWN = "input"  # as a format


@dataclass(frozen=True, kw_only=True)
class Delivery:
    quality: Quality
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
        if not self.mix and self.quality.format not in SOUND:
            raise SettingsError(
                f"{self.quality.format} is for a mix; add --mix, or use one of {', '.join(SOUND)}"
            )

    def like(self, name: str) -> "Delivery":
        quality = like_input(name, self.quality.bit_depth, self.quality.bitrate)
        return replace(self, quality=quality)


def like_input(name: str, bit_depth: int | None, bitrate: int | None) -> Quality:
    """In the format of the input of that name, or else one that loses nothing of it."""
    format = Path(name).suffix[1:].lower()
    if format not in FORMATS:
        format = "mkv" if is_video_name(name) else "wav"
    is_lossy = bool(CODECS[FORMATS[format]].bitrate)
    return Quality(format, None, bitrate) if is_lossy else Quality(format, bit_depth)
