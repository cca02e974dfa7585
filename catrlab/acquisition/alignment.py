"""Finding the beam's peak, or the null of a difference pattern, with the rotator."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from catrlab.acquisition.hardware.rig import Rig
from catrlab.acquisition.plan.plan import Plan
from catrlab.correction.preparation.main_beam import lobe_around
from catrlab.errors import AcquisitionError
from catrlab.messages import Template
from catrlab.patterns import Complexes, Reals, to_db

# Chosen by judgement.
_REPEATS = 16  # sweeps at the angle found, for its level and the noise
_FINE_POINTS = 17  # angles of the fine search
_LEAST_SNR_DB = 20.0  # of the highest level in the coarse search
# Allowed between the found and the expected beamwidth: a taper changes less, a side lobe is half as wide.
_WIDTH_RATIO = 1.4
_WIDEST_DEG = 30.0  # the aperture's size does not predict the width of a beam wider than this


def _odd_width(width_deg: float, expected_deg: float) -> str:
    sentence = (
        f"This lobe is {width_deg:.3g}° wide, but antenna.aperture_mm calls for about {expected_deg:.3g}°. "
        "It may be a side lobe or a stray signal: search wider with --span-deg."
    )
    if width_deg > expected_deg:
        sentence += " An end-fire, steered or shaped beam is wider by nature."
    return sentence


ODD_LOBE_WIDTH = Template("odd-lobe-width", _odd_width)


@dataclass(frozen=True)
class Alignment:
    """The peak in the config's coordinates, and the `zero_offset_deg` that would put it at 0°.

    Limits move with the offset; `limits_deg` are those that would then be where the config's are now.
    For a null, `peak_deg` is its angle, there is no width, and the level is that of the higher lobe beside it.
    """

    peak_deg: float
    zero_offset_deg: float
    limits_deg: tuple[float, float]
    beamwidth_deg: float | None
    level_db: float
    signal_to_noise_db: float
    frequency_ghz: float
    null_depth_db: float | None


def align(plan: Plan, rig: Rig, low_deg: float, high_deg: float, *, on_null: bool = False) -> Alignment:
    """Search coarsely, then finely across the beam or the null, and leave the rotator on it."""
    search = _Search(plan, rig, low_deg, high_deg)
    coarse_deg, coarse = search.coarse(per_beamwidth=4 if on_null else 2.5)
    width_deg = lobe_db = None
    if on_null:
        found_deg, lobe_db = search.null(coarse_deg, coarse)
    else:
        found_deg, width_deg = search.peak(coarse_deg, coarse)
    repeats = search.scan(np.full(_REPEATS, found_deg))
    there_db = float(to_db(repeats.mean()))
    level_db = there_db if lobe_db is None else lobe_db
    return Alignment(
        peak_deg=found_deg,
        zero_offset_deg=plan.rotator.to_controller(found_deg),
        limits_deg=(plan.rotator.limits[0] - found_deg, plan.rotator.limits[1] - found_deg),
        beamwidth_deg=width_deg,
        level_db=level_db,
        signal_to_noise_db=level_db - float(to_db(np.std(repeats, ddof=1))),
        frequency_ghz=plan.sweep.frequencies_hz[search.middle] / 1e9,
        null_depth_db=there_db - level_db if on_null else None,
    )


class _Search:
    """The rotator scans of one alignment. Only the sweep's middle frequency is used."""

    def __init__(self, plan: Plan, rig: Rig, low_deg: float, high_deg: float) -> None:
        self._plan, self._rig, self._span_deg = plan, rig, (low_deg, high_deg)
        self._searched = f"between {low_deg:g}° and {high_deg:g}°"
        self.middle = len(plan.sweep.frequencies_hz) // 2

    def scan(self, angles_deg: Reals) -> Complexes:
        rig, direction = self._rig, self._plan.direction(0)

        def measure(angle_deg: float) -> complex:
            rig.rotator.move_to(angle_deg, direction)
            return complex(rig.sweeper.measure().values[self.middle])

        return np.array([rig.attempt(partial(measure, each)) for each in angles_deg[::direction].tolist()])[::direction]

    def coarse(self, per_beamwidth: float) -> tuple[Reals, Reals]:
        """Angles and amplitudes over the whole span. Raises unless a beam stands above the noise."""
        steps = per_beamwidth * np.ptp(self._span_deg) / min(self._plan.beamwidth_deg, _WIDEST_DEG)
        angles_deg = np.linspace(*self._span_deg, max(5, math.ceil(steps) + 1))
        levels = np.abs(self.scan(angles_deg))
        noise = np.std(self.scan(np.full(_REPEATS // 2, angles_deg[levels.argmax()])), ddof=1)
        if to_db(levels.max()) - to_db(noise) < _LEAST_SNR_DB:
            raise AcquisitionError(
                f"No beam stands {_LEAST_SNR_DB:g} dB above the noise {self._searched}. Check the source and the "
                "cables, or search wider with --span-deg."
            )
        if levels.min() > levels.max() / math.sqrt(2):
            raise AcquisitionError(
                f"The level changes by less than 3 dB {self._searched}. Search wider with --span-deg, and check that "
                "the antenna turns. An omnidirectional antenna has no beam to align on."
            )
        return angles_deg, levels

    def peak(self, coarse_deg: Reals, coarse: Reals) -> tuple[float, float]:
        """The peak's angle and the half-power beamwidth in degrees, from a parabola fitted in dB."""
        best = int(coarse.argmax())
        half = lobe_around(coarse, best, coarse[best] / math.sqrt(2))
        first, last = half.start - 1, half.stop
        if first < 0 or last == len(coarse):
            advice = "Search wider" if np.ptp(coarse_deg) < 350 else "If that is a back lobe, search less wide"
            raise AcquisitionError(
                f"The level is highest at the edge of the search, {coarse_deg[best]:g}°. {advice} with --span-deg."
            )
        foot = lobe_around(coarse, best, coarse[best] / 2)
        own = np.s_[max(0, min(first - 1, foot.start)) : max(last + 2, foot.stop)]
        if np.delete(coarse, own).max(initial=0) > coarse[best] / 2:
            raise AcquisitionError(
                f"There are several lobes of like height {self._searched}. If they are side lobes, search wider with "
                "--span-deg. If they are beams, as of a dipole, search less wide. For a difference pattern, add --null."
            )
        fine_deg = np.linspace(coarse_deg[first], coarse_deg[last], _FINE_POINTS)
        fine_db = to_db(self.scan(fine_deg))
        top = fine_db >= min(fine_db.max() - 4, np.sort(fine_db)[-3])
        # A main beam is close to a parabola in dB.
        curve, slope, _ = np.polyfit(fine_deg[top] - coarse_deg[best], fine_db[top], 2)
        if curve >= 0:
            raise AcquisitionError(
                "The level does not peak where it did a moment ago. Check that the signal is steady. If the beam is "
                "shaped, or is a difference pattern, it has no single peak."
            )
        width_deg = 2 * math.sqrt(-3.0103 / curve)
        self._compare_width(width_deg)
        return float(np.clip(coarse_deg[best] - slope / (2 * curve), fine_deg[0], fine_deg[-1])), width_deg

    def _compare_width(self, width_deg: float) -> None:
        frequencies_hz = self._plan.sweep.frequencies_hz
        expected_deg = self._plan.beamwidth_deg * frequencies_hz[-1] / frequencies_hz[self.middle]
        if (
            min(width_deg, expected_deg) < _WIDEST_DEG
            and not 1 / _WIDTH_RATIO < width_deg / expected_deg < _WIDTH_RATIO
        ):
            self._rig.log("warning", ODD_LOBE_WIDTH(width_deg=width_deg, expected_deg=expected_deg))

    def null(self, coarse_deg: Reals, coarse: Reals) -> tuple[float, float]:
        """The null's angle in degrees, and the level of the higher lobe beside it in dB."""
        tops, left = [], coarse.copy()
        while left.max() > coarse.max() / 2:
            tops.append(int(left.argmax()))
            left[lobe_around(coarse, tops[-1], coarse.max() / 2)] = 0
        if len(tops) != 2:
            raise AcquisitionError(
                f"A null lies between two lobes of like height, but there {'is one' if len(tops) == 1 else 'are more'} "
                f"{self._searched}. Change --span-deg, or leave out --null."
            )
        fine_deg = np.linspace(coarse_deg[min(tops)], coarse_deg[max(tops)], _FINE_POINTS)
        fine = np.abs(self.scan(fine_deg))
        lowest = 1 + int(fine[1:-1].argmin())
        # Through a null the complex value runs along a straight line.
        offsets_deg = np.linspace(-0.5, 0.5, 5) * (fine_deg[1] - fine_deg[0])
        slope, value = np.polyfit(offsets_deg, self.scan(fine_deg[lowest] + offsets_deg), 1)
        offset_deg = np.clip(-(value / slope).real, 2 * offsets_deg[0], 2 * offsets_deg[-1])
        return float(fine_deg[lowest] + offset_deg), float(to_db(fine.max()))
