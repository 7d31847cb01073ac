"""From samples to beats and their features. May import: classify, constants, fixed, model."""
