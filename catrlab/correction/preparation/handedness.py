"""The handedness: the sign of a stray wave's phase slope along the stage.

It follows from the directions in which the two axes count and from the receiver's phase convention, so it is the same
at all frequencies. With the wrong sign the nulls land on the mirror side.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from catrlab.correction.preparation.prepared import Prepared

# Chosen by judgement.
_MIN_CONTRAST = 0.1  # difference of the two signs' powers over their sum, for a sign to be certain
_MIN_SIGMAS = 5  # the same difference, in standard deviations of the noise's contribution


@dataclass(frozen=True)
class Handedness:
    """The likelier sign, and whether the data decide it. It may not matter: a dipole comes out alike with either."""

    sign: int
    is_certain: bool
    matters: bool = True


def detect_handedness(frequencies: Iterable[Prepared]) -> Handedness:
    """The sign under which a stray wave entering the main beam better explains the differences between the cuts.

    It compares Σ_α |Σ_n (P_n − mean) exp(∓j k x_n sin α)|² for the two signs, summed over the frequencies.
    """
    lead = total = noise_variance = 0.0
    for data in frequencies:
        spread = data.cuts - data.average
        steering = data.steering(data.directions_deg)
        same, mirrored = (np.abs((spread * a).sum(axis=0)) ** 2 for a in (steering.conj(), steering))
        lead += data.handedness * float((same - mirrored).sum())
        total += float((same + mirrored).sum())
        noise_variance += 2 * len(spread) * data.noise_power * float((same + mirrored).sum())
    return Handedness(1 if lead >= 0 else -1, abs(lead) > max(_MIN_CONTRAST * total, _MIN_SIGMAS * noise_variance**0.5))
