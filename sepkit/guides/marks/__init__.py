"""Removing a sound that the user has marked in time and frequency."""
