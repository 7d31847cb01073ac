"""Fits the rhythm networks, with JAX. May import: examples, learners, scoring."""
