"""The commands that get and read recordings. May import: common, limits."""
