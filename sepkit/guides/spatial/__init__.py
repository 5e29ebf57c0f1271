"""Several microphones: sources by position, and taking out bleed."""
