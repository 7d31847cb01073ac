"""Scores beats and episodes against annotations. May import: nothing."""
