"""What runs on the laptop. May import: device, export, recordings, train."""
