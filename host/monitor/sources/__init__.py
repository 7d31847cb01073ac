"""What can be watched: ports, printing boards and replays. May import: state."""
