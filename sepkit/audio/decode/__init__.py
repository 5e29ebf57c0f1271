"""From a file's bytes to blocks of samples."""
