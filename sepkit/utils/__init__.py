"""Shared ground: errors, limits, notes, threads, whole-or-nothing files and compiling."""
