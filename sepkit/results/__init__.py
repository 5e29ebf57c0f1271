"""A `Separation`, its folder on disk, and its report."""
