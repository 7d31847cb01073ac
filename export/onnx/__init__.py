"""Classifiers as ONNX graphs. May import: nothing."""
