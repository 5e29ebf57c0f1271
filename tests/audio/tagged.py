"""Tagged files, put together by hand from the formats' specifications."""

import struct
import warnings
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import soundfile

from sepkit.audio.encode.writer import try_writing, writer
from sepkit.audio.formats import Quality
from sepkit.audio.tags import of_passage, read_tags

SR = 8000
SECONDS = 4
SOUND = 0.3 * np.sin(np.arange(SECONDS * SR) / 3)


def chunk(name, content, order="<"):
    return name + struct.pack(f"{order}I", len(content)) + content + bytes(len(content) % 2)


def atom(name, content):
    return struct.pack(">I", 8 + len(content)) + name + content


def seven_bits(number):
    return bytes(number >> shift & 127 for shift in (21, 14, 7, 0))


def frame(name, content, version=4, flags=0):
    if version == 2:
        return name + len(content).to_bytes(3) + content
    size = seven_bits(len(content)) if version == 4 else len(content).to_bytes(4)
    return name + size + bytes([0, flags]) + content


def id3(body, version=4, flags=0):
    return b"ID3" + bytes([version, 0, flags]) + seven_bits(len(body)) + body


def png(shade=99):
    encoder = av.CodecContext.create("png", "w")
    encoder.width, encoder.height, encoder.pix_fmt = 8, 8, "rgb24"
    picture = av.VideoFrame.from_ndarray(np.full((8, 8, 3), shade, np.uint8), "rgb24")
    return bytes((encoder.encode(picture) + encoder.encode(None))[0])


def coded(name, codec, text=(), **options):
    with av.open(name, "w", container_options=options) as container:
        container.metadata.update(text)
        stream = container.add_stream(codec, SR, layout="mono")
        sound = av.AudioFrame.from_ndarray(np.float32([SOUND]), "fltp", "mono")
        sound.sample_rate, sound.time_base, sound.pts = SR, Fraction(1, SR), 0
        container.mux([*stream.encode(sound), *stream.encode()])
    return Path(name)


def mp3(tag, trailer=b""):
    path = coded("in.mp3", "libmp3lame", id3v2_version="0")
    path.write_bytes(tag + path.read_bytes() + trailer)
    return path


def chunked(chunks, format="WAV"):
    soundfile.write(path := Path("in." + format.lower()), SOUND, SR)
    data = path.read_bytes() + chunks
    if format == "W64":
        path.write_bytes(data[:16] + struct.pack("<Q", len(data)) + data[24:])
    else:
        path.write_bytes(chunk(data[:4], data[8:], ">" if format == "AIFF" else "<"))
    return path


def write(tags, format, seconds=SECONDS):
    """The file, and the notes about it."""
    path, sound = Path(f"out.{format}"), SOUND[None, : round(seconds * SR)]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        form = Quality(format).holding(SR, 1, "16", None)
        try_writing(form, tags)
        with writer(path, form, sound.size, tags) as put:
            put(form.encode(sound))
    return path, "\n".join(str(w.message) for w in caught if "cannot keep" in str(w.message))


def convert(path, format, start=0):
    return write(of_passage(read_tags(path, SR), start, SECONDS - start, SR), format)


def seen(path):
    """The text and the chapters, as FFmpeg reads them."""
    with av.open(str(path)) as file:
        text = {k.lower(): v for k, v in (file.streams.audio[0].metadata | file.metadata).items()}
        chapters = [
            (round(float(c["start"] * c["time_base"]), 3), c["metadata"].get("title", ""))
            for c in file.chapters()
        ]
        assert (
            sum(f.samples / f.rate for f in file.decode(audio=0)) >= SECONDS - 0.1
        )  # Vorbis loses a block
    return text, chapters
