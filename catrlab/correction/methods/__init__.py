"""One file a method. Each takes the prepared cuts of one frequency, and returns an estimate."""
