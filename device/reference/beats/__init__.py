"""From samples to beats and their features. May import: constants, fixed, model."""
