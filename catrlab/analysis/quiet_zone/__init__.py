"""What a probe scan shows: taper, ripple and stray sources."""
