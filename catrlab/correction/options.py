"""What a user may set in a correction. All else is taken from the data."""

import math
from dataclasses import dataclass
from difflib import get_close_matches
from typing import get_args

from catrlab.errors import CorrectionError
from catrlab.patterns import Method, Window

METHODS: tuple[str, ...] = get_args(Method)
STAGE_METHODS = tuple(each for each in METHODS if each != "modal")  # those that compare positions


def check_choice(what: str, given: str, known: tuple[str, ...]) -> None:
    """Refuse an unknown name, with a suggestion."""
    if given not in known:
        close = get_close_matches(str(given).lower(), known, n=1)
        hint = f" Did you mean '{close[0]}'?" if close else ""
        raise CorrectionError(f"There is no {what} '{given}'.{hint} Choose from: {', '.join(known)}.")


@dataclass(frozen=True)
class Options:
    """Overrides. `None` means: take it from the data."""

    handedness: int | None = None
    noise_db: float | None = None
    aperture_mm: float | None = None
    window: str = "hamming"
    source_distance_mm: float | None = None
    common_error_db: float | None = None

    def __post_init__(self) -> None:
        check_choice("window", self.window, get_args(Window))
        if self.handedness not in (None, 1, -1):
            raise CorrectionError(f"The handedness must be 1 or -1, not {self.handedness}.")
        if self.noise_db is not None and not -200 <= self.noise_db < 0:
            raise CorrectionError(f"The noise level is in dB from the peak, between -200 and 0, not {self.noise_db}.")
        if self.aperture_mm is not None and not 0 < self.aperture_mm < math.inf:
            raise CorrectionError(f"The aperture must be a positive size in mm, not {self.aperture_mm}.")
        if self.source_distance_mm is not None and not 0 < self.source_distance_mm < math.inf:
            raise CorrectionError(
                f"The source's distance must be a positive length in mm, not {self.source_distance_mm}."
            )
        if self.common_error_db is not None and not -200 <= self.common_error_db < 0:
            raise CorrectionError(
                f"The common error is in dB from the peak, between -200 and 0, not {self.common_error_db}."
            )
