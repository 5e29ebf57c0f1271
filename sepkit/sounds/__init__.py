"""What sounds look like in a spectrum: the shapes of notes and drums, and a source's traits."""
