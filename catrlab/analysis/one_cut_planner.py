"""Advice for a range with no stage: where to mount the antenna, how finely to turn it, and how to sweep."""

import math
from dataclasses import dataclass

from catrlab.analysis.planner import check_antenna, round_down
from catrlab.correction.methods.modal import largest_step_deg
from catrlab.errors import ConfigError
from catrlab.patterns import wavelength_mm

# The least offset of the antenna ahead of the rotation axis. Both are chosen by judgement.
_APERTURES_AHEAD = 5  # apertures; leaves only the directions within asin(1/5) = 12° of the line of sight unfiltered
_WAVELENGTHS_AHEAD = 10  # wavelengths; even a small antenna has a few modes, which must be a small share of all


@dataclass(frozen=True)
class OneCutAdvice:
    """`clear_from_deg` is the least angle from the line of sight at which the modal filter removes an echo."""

    offset_mm: float
    step_deg: float
    clear_from_deg: float | None


def advise_one_cut(
    low_hz: float, high_hz: float, aperture_mm: float, span_deg: float, offset_mm: float | None
) -> OneCutAdvice:
    """Advice for the given offset from the rotation axis, or else for one that suits the modal filter."""
    check_antenna(low_hz, high_hz, aperture_mm, span_deg)
    if offset_mm is None:
        least_mm = max(_APERTURES_AHEAD * aperture_mm, _WAVELENGTHS_AHEAD * wavelength_mm(low_hz))
        offset_mm = float(f"{least_mm:.2g}")
    if not 0 <= offset_mm <= 1e5:
        raise ConfigError("The offset must be between 0 and 100 m.")
    step_deg = min(0.8 * largest_step_deg(wavelength_mm(high_hz), offset_mm, aperture_mm), span_deg / 20)
    clear_from_deg = math.degrees(math.asin(aperture_mm / offset_mm)) if offset_mm > aperture_mm else None
    return OneCutAdvice(offset_mm, round_down(step_deg), clear_from_deg)
