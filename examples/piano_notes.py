"""List the notes of a piano recording, and draw its components.

python examples/piano_notes.py RECORDING [PICTURE.png]
"""

import sys

import librosa
import numpy as np

import sepkit

result = sepkit.separate(sys.argv[1], n_components="auto")
W, H = result.factorization.W, result.factorization.H

# A template's pitch is the key whose first harmonics collect the most of it.
keys = np.arange(21, 109)
harmonics = np.arange(1, 6)
partials = np.outer(librosa.midi_to_hz(keys), harmonics)

notes = []
for template, activation in zip(W.T, H, strict=True):
    key = keys[np.argmax(np.interp(partials, result.frequencies, template) @ 0.8**harmonics)]
    onsets = np.flatnonzero(np.diff(activation > 0.4 * activation.max(), prepend=False))[::2]
    notes += [(time, librosa.midi_to_note(key, unicode=False)) for time in result.times[onsets]]

for time, name in sorted(notes):
    print(f"{time:6.2f} s  {name}")
if len(sys.argv) > 2:
    result.plot().savefig(sys.argv[2])
