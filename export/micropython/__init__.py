"""Packs and compiles the MicroPython runtime. May import: cache."""
