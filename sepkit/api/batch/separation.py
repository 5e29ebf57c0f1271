"""Separating one track of a batch, from its file to its stems or its mix."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO, Literal

from sepkit.api.advice import kind_of
from sepkit.api.batch.job import Job, Outcome
from sepkit.api.pipeline import separate_recording
from sepkit.api.request import Request
from sepkit.audio import SOUND
from sepkit.audio.decode.containers import Video, has_picture
from sepkit.audio.encode.writer import try_writing
from sepkit.audio.formats import Quality
from sepkit.audio.inputs import Upload, identity_of
from sepkit.audio.likeness import LikeInput, note_changes, quality_for
from sepkit.audio.reader import open_audio
from sepkit.audio.recording import Stream
from sepkit.audio.tags import Tags
from sepkit.guides.blind import Blind
from sepkit.results.contents import stamp_of
from sepkit.results.export import check_target, export, files_named_in, format_for
from sepkit.results.manifest import FACTORS, MANIFEST, REPORT, Owner, is_report, read_manifest
from sepkit.results.names import FILENAME, check_template
from sepkit.results.report.page import write_report
from sepkit.results.save import check_folder, save
from sepkit.stems.mix import Mix
from sepkit.utils.errors import InputError, SettingsError
from sepkit.utils.files import check_writable

INPUTS_OWN = "input"  # as a format


def choose_quality(
    format: str | None, bit_depth: int | None, bitrate: int | None, file: Path | BinaryIO | None
) -> Quality | LikeInput:
    """`file` is the output, if that is one file. Its extension then gives the format."""
    if file:
        format = format_for(file, None if format == INPUTS_OWN else format)
    if format == INPUTS_OWN:
        return LikeInput(Quality("wav", bit_depth=bit_depth), Quality("mp3", bitrate=bitrate))
    return Quality(format or "wav", bit_depth, bitrate)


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
                f"the format {format} is for a mix; add `mix=True`,"
                f" or use one of {', '.join(SOUND)}"
            )


@dataclass(frozen=True)
class SeparationJob(Job):
    """Its target is the folder of stems, or the mix."""

    request: Request
    delivery: Delivery

    def ended(self, status: Literal["done", "skipped"], sources: list[dict[str, Any]]) -> Outcome:
        if self.delivery.mix:
            return super().ended(status, sources)
        return Outcome(self.name, status, self._place, sources)

    def _finished_earlier(self) -> Outcome | None:
        """If that is asked for, and there is a mix or a whole result of the input as it is."""
        if not self.delivery.skip_existing or not isinstance(self.target, Path):
            return None
        if self.delivery.mix:
            is_input = identity_of(self.target) == identity_of(self.input)
            return self.ended("skipped", []) if self.target.is_file() and not is_input else None
        try:
            manifest = read_manifest(self.target)
            files = [FACTORS, *(entry["file"] for entry in manifest["sources"])]
            is_whole = all((self.target / name).is_file() for name in files)
            stamp = None if isinstance(self.input, Upload) else stamp_of(self.input)
            is_current = manifest["input"]["stamp"] == stamp and not self._has_newer_guidance()
        except (InputError, OSError, KeyError):
            return None
        return self.ended("skipped", manifest["sources"]) if is_whole and is_current else None

    def _has_newer_guidance(self) -> bool:
        """Whether a guiding file, such as a track or an example, is newer than the result."""
        made = (self._place / MANIFEST).stat().st_mtime_ns
        named = filter(os.path.isfile, files_named_in(self.request.guide_record))
        return any(os.stat(path).st_mtime_ns > made for path in named)

    def without_work(self) -> Outcome | None:
        earlier = self._finished_earlier()
        return earlier if earlier and not self._lacks_page() else None

    def work(self) -> Outcome:
        outcome = self._finished_earlier() or self._separate()
        if self._lacks_page():
            write_report(self._place)
        return outcome

    def _lacks_page(self) -> bool:
        return self.delivery.report and not is_report(self._place / REPORT)

    @property
    def _quality(self) -> Quality:
        chosen = self.delivery.quality
        if isinstance(chosen, Quality) and not self.delivery.mix:
            return chosen
        return quality_for(self.input, chosen, self.request.stream)

    def _separate(self) -> Outcome:
        request, delivery = self.request, self.delivery
        recording = open_audio(self.input, **request.passage, check=self._check)
        note_changes(self.input, delivery.quality, request.stream)
        contents = separate_recording(self.input, recording, request)
        if delivery.mix:
            is_whole = not request.start and request.duration is None
            removes = delivery.mix.remove or delivery.mix.keep
            may_copy = removes or not self._quality.bitrate  # a bitrate alone asks for encoding
            heard = (self.input, recording) if is_whole and may_copy else None
            export(contents, self.target, delivery.mix, self._quality, delivery.overwrite, heard)
            sources = []
        else:
            sources = save(contents, self._place, self._quality, delivery.filename)["sources"]
        kind = kind_of(recording) if sources and isinstance(request.chosen_guide, Blind) else None
        return replace(
            self.ended("done", sources), summary=contents.settings.get("summary"), kind=kind
        )

    def _check(self, stream: Stream) -> None:
        """All that the header can rule out is refused before the samples are read."""
        request, delivery = self.request, self.delivery
        form = self._quality.holding(stream.sr, stream.channels, stream.encoding, stream.speakers)
        request.frontend_at(stream.sr)  # refuses a hop that does not suit the window at this rate
        if not delivery.mix:
            check_writable(self._place)
            if not isinstance(self.input, Upload):
                check_folder(self._place, Owner(identity_of(self.input), is_remix=False), [])
        elif isinstance(self.target, Path):
            inputs = [self.input, *files_named_in(request.guide_record)]
            check_target(self.target, inputs, delivery.overwrite)
        video = None
        if self._quality.takes_picture and has_picture(self.input):
            video = Video(self.input, request.stream, stream.time_zero, 0.0, None)
        try_writing(form, Tags(), video)
