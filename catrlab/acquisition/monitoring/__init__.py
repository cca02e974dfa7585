"""Checks during a run that the signal and the set-up have not changed."""
