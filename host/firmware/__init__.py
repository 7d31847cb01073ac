"""Compiles the runtimes, and measures what they cost. May import: nothing."""
