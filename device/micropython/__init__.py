"""The pipeline and the link for MicroPython. May import: nothing."""
