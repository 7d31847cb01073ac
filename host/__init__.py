"""What runs on the laptop: commands, the serial link, parity."""
