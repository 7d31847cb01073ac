"""What is known of each device, and its recording. May import: nothing."""
