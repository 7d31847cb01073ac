"""Trains, stores and applies a method. May import: classifiers, measures."""
