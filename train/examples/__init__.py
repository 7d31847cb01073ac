"""Annotated signals, and variations of them to learn from. May import: scoring."""
