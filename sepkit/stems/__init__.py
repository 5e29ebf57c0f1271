"""The samples of the sources, made a block at a time when they are asked for."""
