"""The plan of a campaign: its points, its range time and what to warn of. It needs no instrument."""
