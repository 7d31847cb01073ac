"""Fits and quantises networks and kNNs, whatever they are for. May import: examples."""
