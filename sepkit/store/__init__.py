"""A result as plain data, and its folder on disk."""
