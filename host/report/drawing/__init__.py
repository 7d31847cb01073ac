"""Strips, charts and templates, which all pages share. May import: nothing."""
