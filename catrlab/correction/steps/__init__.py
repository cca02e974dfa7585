"""What is done to the cuts before the method. `pipeline.py` has their order."""
