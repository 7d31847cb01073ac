"""ECG in and out."""
