"""Models from classifiers that were trained elsewhere. May import: beats, examples, learners."""
