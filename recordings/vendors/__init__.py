"""The files of particular recorders, and sound files. May import: core."""
