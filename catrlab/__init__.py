"""Antenna pattern acquisition and stray-signal correction for compact ranges.

The names in `__all__`, and `catrlab.instruments`, are the public API. Every other module is private.
"""

from catrlab.api import Campaign, correct, correct_arrays, gain, import_cuts, open_campaign, probe, resume, run, verify
from catrlab.errors import CatrlabError, TurnNeeded
from catrlab.patterns import Correction
from catrlab.version import __version__

__all__ = [
    "Campaign",
    "CatrlabError",
    "Correction",
    "TurnNeeded",
    "__version__",
    "correct",
    "correct_arrays",
    "gain",
    "import_cuts",
    "open_campaign",
    "probe",
    "resume",
    "run",
    "verify",
]
