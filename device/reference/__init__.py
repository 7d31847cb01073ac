"""The pipeline in NumPy: the specification that the other runtimes must equal."""
