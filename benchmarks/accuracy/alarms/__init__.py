"""The parts of the table that `rhythm.py` prints."""
