"""From beats and frames to events. May import: fixed."""
