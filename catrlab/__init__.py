"""Antenna pattern acquisition and stray-signal correction for compact ranges."""
