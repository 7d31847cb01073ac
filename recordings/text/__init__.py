"""Parses text into a table of numbers. May import: core."""
