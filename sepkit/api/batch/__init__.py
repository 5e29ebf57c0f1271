"""Many tracks: which files, which folders, and where the work runs."""
