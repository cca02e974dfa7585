"""Figures drawn from patterns: beam, errors, the range and its best positions. Private."""
