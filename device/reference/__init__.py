"""The pipeline in NumPy, which the other runtimes must equal. May import: nothing."""
