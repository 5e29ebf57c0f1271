"""Taking a known recording out of a mix: where it plays, how it sounds there, and the guide."""
