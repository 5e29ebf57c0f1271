"""What travels with the audio: tags, cover art, markers, and blocks that only one format knows.

Each kind of tag has a module that reads it into `Tags` and writes it from them. `names` says what
each kind calls a tag, and `passage` moves the times.
"""

from sepkit.audio.tags.comments import picture_comment
from sepkit.audio.tags.model import Marker, Tags, picture_type
from sepkit.audio.tags.passage import of_passage
from sepkit.audio.tags.read import read_tags

__all__ = ["Marker", "Tags", "of_passage", "picture_comment", "picture_type", "read_tags"]
