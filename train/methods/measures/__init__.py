"""What the methods measure of a beat, and what they should answer. May import: nothing."""
