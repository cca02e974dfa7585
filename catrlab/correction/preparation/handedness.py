"""The sign of the stray signals' phase along the stage.

It follows from the way the two axes count and from the receiver's phase convention, so it is one for all
frequencies. With the wrong sign the nulls land on the mirror side.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from catrlab.correction.preparation.prepared import Prepared


@dataclass(frozen=True)
class Handedness:
    """The better sign, and whether the data really prefers it. A dipole's pattern comes out alike with either."""

    sign: int
    is_certain: bool
    matters: bool = True


def detect_handedness(frequencies: Iterable[Prepared]) -> Handedness:
    """Compare how well each sign explains the spread of the cuts, as a wave into the main beam."""
    lead = total = noise_variance = 0.0
    for data in frequencies:
        spread = data.cuts - data.average
        steering = data.steering(data.directions_deg)
        same, mirrored = (np.abs((spread * a).sum(axis=0)) ** 2 for a in (steering.conj(), steering))
        lead += data.handedness * float((same - mirrored).sum())
        total += float((same + mirrored).sum())
        noise_variance += 2 * len(spread) * data.noise_power * float((same + mirrored).sum())
    return Handedness(1 if lead >= 0 else -1, abs(lead) > max(0.1 * total, 5 * noise_variance**0.5))
