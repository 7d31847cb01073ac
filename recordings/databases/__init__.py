"""Finds recordings by name, and downloads databases. May import: core, wfdb."""
