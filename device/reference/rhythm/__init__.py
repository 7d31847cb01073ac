"""From beats and frames to events. May import: constants, fixed, limits, results."""
