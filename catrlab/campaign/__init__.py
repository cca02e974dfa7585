"""The campaign file. Private; docs/file-format.md describes it."""
