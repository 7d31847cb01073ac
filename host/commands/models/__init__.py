"""The commands that make, score and export models. May import: common, limits."""
