"""Figures, the report and the live page. Private."""
