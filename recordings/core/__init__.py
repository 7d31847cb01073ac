"""What every reader shares: recordings, labels, leads, safe writing. May import: nothing."""
