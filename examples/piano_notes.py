"""List the notes of a piano recording, and draw them.

python examples/piano_notes.py RECORDING [PICTURE.png]
"""

import sys

import librosa

import sepkit

result = sepkit.transcribe(sys.argv[1])
for note in result.notes:
    print(f"{note.onset:6.2f} s  {librosa.midi_to_note(note.pitch, unicode=False)}")
if len(sys.argv) > 2:
    result.plot().savefig(sys.argv[2])
