"""HRV, wave limits and intervals. May import: nothing."""
