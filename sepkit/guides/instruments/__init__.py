"""Vocals, drums and bass with nothing given, from HPSS and other musical cues."""
