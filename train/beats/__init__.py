"""Fits the detector and the beat classifiers. May import: examples, learners, scoring."""
