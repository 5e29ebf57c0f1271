"""Files and arrays to blocks of samples, and back. Knows nothing of NMF."""

# The formats that are written. They stand here so that the help loads without NumPy.
# By extension: the codec. A video's sound is lossless where players commonly take that.
SOUND = {"wav": "pcm", "flac": "flac", "mp3": "mp3", "ogg": "vorbis", "m4a": "aac", "opus": "opus"}
VIDEO = {"mp4": "aac", "mov": "pcm", "mkv": "flac", "webm": "opus"}
FORMATS = SOUND | VIDEO
