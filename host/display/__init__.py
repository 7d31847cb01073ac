"""Words, tables and plots for people. May import: nothing."""
