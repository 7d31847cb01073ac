"""The Holter report. May import: drawing."""
