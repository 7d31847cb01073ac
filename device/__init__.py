"""What runs on the wearable."""
