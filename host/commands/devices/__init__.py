"""The commands that run a device. May import: common, limits."""
