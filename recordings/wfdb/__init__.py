"""WFDB records, read and written. May import: core."""
