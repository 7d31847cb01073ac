"""Sorts beats and strips without labels. May import: measures."""
