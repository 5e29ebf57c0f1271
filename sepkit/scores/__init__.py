"""Reading scores, and aligning them with recordings."""
