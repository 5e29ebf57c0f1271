"""Several microphones: separation by position, and bleed reduction."""
