"""Encoding through PyAV."""

from contextlib import ExitStack
from fractions import Fraction
from typing import Any, BinaryIO

import av
import numpy as np

from sepkit.audio.decode.containers import Video
from sepkit.audio.encode.remux import Copier, Sink, open_output, start_with_tags
from sepkit.audio.encode.tagging import from_zero
from sepkit.audio.formats import OPUS_RATE, FileFormat
from sepkit.audio.layouts import ffmpeg_layout
from sepkit.audio.tags import Tags
from sepkit.utils.threads import pieces

_ENCODERS = {"mp3": "libmp3lame", "opus": "libopus"}
_PCM = {"16": "s16le", "24": "s24le", "32": "s32le", "float": "f32le", "double": "f64le"}
_SAMPLE_FORMATS = {"int16": "s16", "int32": "s32", "float32": "flt", "float64": "dbl"}
_LARGEST_WRITE = 2**15  # frames; a video's packets are copied between writes
_SHORTEST_OPUS = 0.005  # seconds; the resampler gives nothing for a few samples


class CodedEncoder:
    """A video's other streams are copied in step with the sound."""

    def __init__(
        self, file: BinaryIO, form: FileFormat, tags: Tags, video: Video | None, stack: ExitStack
    ) -> None:
        self._form, self._position = form, 0
        self._layout = ffmpeg_layout(form.codec, form.channels, form.speakers)
        self._sink = Sink(file)
        self._container = stack.enter_context(open_output(self._sink, form.format, form.sr))
        self._copier = Copier(video, form.format, stack) if video else None
        if self._copier:
            self._sound = self._copier.add_streams(self._container, self._add_sound)
            tags = from_zero(self._copier.moved(tags), form.format)
        else:
            self._sound = self._add_sound()
        start_with_tags(self._container, self._sound, form.format, tags)
        if self._copier:
            self._write_silence(round(self._copier.lead * form.sr))

    def _add_sound(self) -> Any:
        form = self._form
        name = f"pcm_{_PCM[form.encoding]}" if form.codec == "pcm" else form.codec
        rate = OPUS_RATE if form.codec == "opus" else form.sr
        sound = self._container.add_stream(_ENCODERS.get(name, name), rate, layout=self._layout)
        if form.bitrate:
            sound.codec_context.bit_rate = 1000 * form.bitrate
        if form.codec == "opus" and form.channels > 2:  # the default misplaces 5.0 and 6.1
            sound.codec_context.options = {"mapping_family": "1"}
        if form.codec in ("flac", "opus"):  # each would take 16 bits by default
            sound.codec_context.format = {"16": "s16", "24": "s32", "lossy": "flt"}[form.encoding]
        if form.codec == "alac":
            sound.codec_context.format = {"16": "s16p", "24": "s32p"}[form.encoding]
        return sound

    def write(self, frames: np.ndarray) -> None:
        kind = _SAMPLE_FORMATS[frames.dtype.name]
        for piece in pieces(len(frames), _LARGEST_WRITE):
            frame = av.AudioFrame.from_ndarray(frames[piece].reshape(1, -1), kind, self._layout)
            frame.sample_rate, frame.time_base = self._form.sr, Fraction(1, self._form.sr)
            frame.pts, self._position = self._position, self._position + frame.samples
            if self._copier:
                self._copier.copy_until(self._container, self._position / self._form.sr)
            self._container.mux(self._sound.encode(frame))
            self._sink.check()

    def _write_silence(self, n_samples: int) -> None:
        form = self._form
        for piece in pieces(n_samples, form.sr):
            self.write(form.encode(np.zeros((form.channels, piece.stop - piece.start))))

    def close(self) -> None:
        if self._form.codec == "opus":
            self._write_silence(max(round(_SHORTEST_OPUS * self._form.sr) - self._position, 0))
        self._container.mux(self._sound.encode(None))
        if self._copier:
            self._copier.finish(self._container)
        self._container.close()
        self._sink.check()
