"""Continuing a campaign, and measuring cuts again."""
