"""Score-informed separation: reading a score, aligning it, and a stem for each part."""
