"""What the plain `sepkit separate` says last: the command that suits the recording."""

import shlex
from pathlib import Path

from sepkit.cli.output import say

_NEXT = {  # by the kind of recording
    "speech": ("This seems to be speech. To turn down its noise", "denoise {}"),
    "noise": ("This seems to be mostly noise. To turn that down", "denoise {}"),
    "drums": ("This seems to be drums. For each piece of the kit", "separate {} --stems kit"),
    "notes": ("This has clear notes. To write them down as MIDI", "transcribe {}"),
    "song": ("This seems to be a song. For vocals, drums and bass", "separate {} --stems four"),
}


def print_next_step(kind: str, input: Path) -> None:
    if kind not in _NEXT:
        return say("The recording is silent, and so are its stems.")
    reason, command = _NEXT[kind]
    name = f"./{input}" if str(input).startswith("-") else str(input)
    say(f"These are unnamed sounds. {reason}:")
    say(f"  sepkit {command.format(shlex.quote(name) if input.exists() else 'FILE')}")
