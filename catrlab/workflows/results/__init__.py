"""Stored campaigns with their corrections, ready to be shown, exported or judged."""
