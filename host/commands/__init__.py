"""One module a command, with `add_arguments` and `run`. May import: all."""
