"""What a batch makes of each track: a folder of stems, or one file."""

from dataclasses import dataclass

from sepkit.audio.formats import SOUND, Quality
from sepkit.errors import SettingsError
from sepkit.stems.mix import Mix
from sepkit.store.names import FILENAME, check_template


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
