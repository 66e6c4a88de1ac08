"""What is known of the peaks, and of how they change."""
