"""Reads and writes label files. May import: core, databases, formats, text, wfdb."""
