"""Whole jobs on files, shared by the command line and the Python API. Private."""
