"""Correcting stored campaigns."""
