"""From blocks of samples to a file."""
