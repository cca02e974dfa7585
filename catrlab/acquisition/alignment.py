"""Finding the beam peak with the rotator."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from catrlab.acquisition.plan import Plan
from catrlab.acquisition.rig import Rig
from catrlab.errors import AcquisitionError
from catrlab.patterns import Complexes, Reals, to_db

_REPEATS = 16
_LEAST_SNR_DB = 20.0
_WIDTH_RATIO = 1.4  # tapers move a main beam's width by less; a side lobe is about half as wide


@dataclass(frozen=True)
class Alignment:
    """The peak in the config's coordinates, and the `zero_offset_deg` that would put it at 0°.

    Limits move with the offset; `limits_deg` are those that would then be where the config's are now.
    """

    peak_deg: float
    zero_offset_deg: float
    limits_deg: tuple[float, float]
    beamwidth_deg: float
    level_db: float
    signal_to_noise_db: float
    frequency_ghz: float


def align(plan: Plan, rig: Rig, low_deg: float, high_deg: float) -> Alignment:
    """Search coarsely, then finely across the beam, and leave the rotator on the peak."""
    middle = len(plan.sweep.frequencies_hz) // 2
    direction = plan.direction(0)

    def measure(angle_deg: float) -> complex:
        rig.rotator.move_to(angle_deg, direction)
        return complex(rig.sweeper.measure().values[middle])

    def scan(angles_deg: Reals) -> Complexes:
        return np.array([rig.attempt(partial(measure, each)) for each in angles_deg[::direction].tolist()])[::direction]

    coarse_deg = np.linspace(low_deg, high_deg, max(5, math.ceil(2.5 * (high_deg - low_deg) / plan.beamwidth_deg) + 1))
    coarse = np.abs(scan(coarse_deg))
    best = int(coarse.argmax())
    below = np.flatnonzero(coarse < coarse[best] / math.sqrt(2))
    noise = float(np.std(scan(np.full(_REPEATS // 2, coarse_deg[best])), ddof=1))
    searched = f"between {low_deg:g}° and {high_deg:g}°"
    if to_db(coarse[best]) - to_db(noise) < _LEAST_SNR_DB:
        raise AcquisitionError(
            f"No beam stands {_LEAST_SNR_DB:g} dB above the noise {searched}. Check the source and the "
            "cables, or search wider with --span-deg."
        )
    if not (below < best).any() or not (below > best).any():
        raise AcquisitionError(
            f"The level is highest at the edge of the search, {coarse_deg[best]:g}°. Search wider with --span-deg."
        )
    first, last = below[below < best][-1], below[below > best][0]
    rival = np.delete(coarse, np.s_[max(0, first - 1) : last + 2]).max(initial=0)
    if rival > coarse[best] / 2:
        raise AcquisitionError(
            f"There are several lobes of like height {searched}, so they are probably side lobes. "
            "Search wider with --span-deg."
        )

    fine_deg = np.linspace(coarse_deg[first], coarse_deg[last], 17)
    fine_db = to_db(scan(fine_deg))
    top = fine_db >= min(fine_db.max() - 4, np.sort(fine_db)[-3])
    # A main beam is close to a parabola in dB.
    curve, slope, _ = np.polyfit(fine_deg[top] - coarse_deg[best], fine_db[top], 2)
    if curve >= 0:
        raise AcquisitionError("The level does not peak where it did a moment ago. Check that the signal is steady.")
    peak_deg = float(np.clip(coarse_deg[best] - slope / (2 * curve), fine_deg[0], fine_deg[-1]))
    repeats = scan(np.full(_REPEATS, peak_deg))
    level_db, beamwidth_deg = float(to_db(repeats.mean())), 2 * math.sqrt(-3.0103 / curve)
    expected_deg = plan.beamwidth_deg * plan.sweep.frequencies_hz[-1] / plan.sweep.frequencies_hz[middle]
    if not 1 / _WIDTH_RATIO < beamwidth_deg / expected_deg < _WIDTH_RATIO:
        rig.log(
            "warning",
            f"This lobe is {beamwidth_deg:.3g}° wide, but antenna.aperture_mm calls for about {expected_deg:.3g}°. "
            "It may be a side lobe or a stray signal: search wider with --span-deg.",
        )
    return Alignment(
        peak_deg=peak_deg,
        zero_offset_deg=plan.rotator.to_controller(peak_deg),
        limits_deg=(plan.rotator.limits[0] - peak_deg, plan.rotator.limits[1] - peak_deg),
        beamwidth_deg=beamwidth_deg,
        level_db=level_db,
        signal_to_noise_db=level_db - float(to_db(np.std(repeats, ddof=1))),
        frequency_ghz=plan.sweep.frequencies_hz[middle] / 1e9,
    )
