"""What is done to the cuts before any method sees them."""
