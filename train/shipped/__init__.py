"""The recipe of the shipped models. May import: beats, examples, rhythm, scoring."""
