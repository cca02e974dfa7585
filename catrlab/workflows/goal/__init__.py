"""Stopping a run once its error goal is met."""
