"""The wire protocol. May import: constants, limits, results."""
