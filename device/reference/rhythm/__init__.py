"""From beats and frames to events. May import: constants, fixed, limits, model, results."""
