"""The figures that describe a beam: peak, pointing, half-power width and side lobes."""

from dataclasses import dataclass

import numpy as np

from catrlab.correction.preparation.angles import in_order, lowest_angle_deg, resample
from catrlab.correction.preparation.main_beam import lobe_around
from catrlab.patterns import Complexes, Reals, to_db

_FINER = 8
_LOBE_PROMINENCE_DB = 1.0  # less than this is ripple or noise on a slope


@dataclass(frozen=True)
class BeamFigures:
    """Side lobes are in dB from the peak. A figure that the span does not show is `None`.

    `pointing_deg` is midway between the half-power points, which noise moves less than the peak.
    """

    peak_db: float
    pointing_deg: float
    half_power_width_deg: float | None = None
    first_side_lobe_left_db: float | None = None
    first_side_lobe_right_db: float | None = None
    highest_side_lobe_db: float | None = None
    highest_side_lobe_deg: float | None = None


def in_one_piece(angles_deg: Reals, values: Complexes) -> tuple[Reals, Complexes]:
    """A cut in ascending order, with the 0/360 seam moved away from it and from its beam."""
    return in_order(angles_deg, values, lowest_angle_deg(angles_deg, values))


def beam_figures(angles_deg: Reals, values: Complexes) -> BeamFigures:
    """From one cut, in any order. The complex values are interpolated, so the figures fall between samples."""
    from scipy.signal import find_peaks

    angles_deg, values = in_one_piece(angles_deg, values)
    fine_deg = np.interp(np.arange(_FINER * (len(values) - 1) + 1) / _FINER, np.arange(len(values)), angles_deg)
    level_db = to_db(resample(angles_deg, values, fine_deg))
    peak = int(level_db.argmax())
    peak_db = float(level_db[peak])
    level_db -= peak_db
    half_db = -10 * np.log10(2)
    half = lobe_around(level_db, peak, half_db)
    edges_deg = [
        float(np.interp(half_db, level_db[[outer, inner]], fine_deg[[outer, inner]]))
        for outer, inner in ((half.start - 1, half.start), (half.stop, half.stop - 1))
        if 0 <= outer < len(fine_deg)
    ]
    lobes = find_peaks(level_db, prominence=_LOBE_PROMINENCE_DB)[0]
    left, right = lobes[lobes < half.start], lobes[lobes >= half.stop]
    highest = max((*left, *right), key=lambda index: level_db[index], default=None)
    return BeamFigures(
        peak_db=peak_db,
        pointing_deg=sum(edges_deg) / 2 if len(edges_deg) == 2 else float(fine_deg[peak]),
        half_power_width_deg=edges_deg[1] - edges_deg[0] if len(edges_deg) == 2 else None,
        first_side_lobe_left_db=float(level_db[left[-1]]) if len(left) else None,
        first_side_lobe_right_db=float(level_db[right[0]]) if len(right) else None,
        highest_side_lobe_db=None if highest is None else float(level_db[highest]),
        highest_side_lobe_deg=None if highest is None else float(fine_deg[highest]),
    )


def figure_rows(figures: BeamFigures) -> dict[str, str]:
    """Labels and values, as people read them."""

    def shown(value: float | None, form: str, unit: str) -> str:
        return "-" if value is None else f"{value:z{form}}{unit}"

    return {
        "Peak": shown(figures.peak_db, ".2f", " dB"),
        "Pointing": shown(figures.pointing_deg, ".3f", "°"),
        "Half-power width": shown(figures.half_power_width_deg, ".3f", "°"),
        "First side lobe, left": shown(figures.first_side_lobe_left_db, ".1f", " dB"),
        "First side lobe, right": shown(figures.first_side_lobe_right_db, ".1f", " dB"),
        "Highest side lobe": shown(figures.highest_side_lobe_db, ".1f", " dB"),
        "Highest side lobe at": shown(figures.highest_side_lobe_deg, ".2f", "°"),
    }
