"""Files and arrays to blocks of samples, and back. Knows nothing of NMF."""

# The formats that are written. They stand here so that the help loads without NumPy.
# By extension: the codec. A video's sound is lossless where players commonly take that.
SOUND = {"wav": "pcm", "flac": "flac", "mp3": "mp3", "ogg": "vorbis", "m4a": "aac", "opus": "opus"}
VIDEO = {"mp4": "aac", "mov": "pcm", "mkv": "flac", "webm": "opus"}
FORMATS = SOUND | VIDEO
# Rarer extensions, which are written so that a mix can be like its input, and the format of each.
KIN = {"m4b": "m4a", "m4r": "m4a", "m4v": "mp4", "mka": "mkv", "weba": "webm", "oga": "ogg"}
KIN |= {"caf": "caf"}
