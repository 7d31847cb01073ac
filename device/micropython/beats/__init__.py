"""From samples to beats and their features. May import: fixed."""
