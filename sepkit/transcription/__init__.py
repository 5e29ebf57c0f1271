"""From activations to notes and hits, and from those to MIDI."""
