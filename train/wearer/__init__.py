"""Adapts a model to one wearer. May import: examples, learners, methods, scoring."""
