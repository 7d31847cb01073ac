"""The recipe of the shipped models. May import: beats, examples, learners, rhythm, scoring."""
