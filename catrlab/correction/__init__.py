"""Stray-signal correction: arrays in, arrays out. Private; see docs/methods.md for the mathematics."""
