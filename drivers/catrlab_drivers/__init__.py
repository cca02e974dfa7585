"""Drivers for real instruments. Private: catrlab finds them through entry points."""
