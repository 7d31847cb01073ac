"""The papers' classifiers, as scikit-learn estimators. May import: measures."""
