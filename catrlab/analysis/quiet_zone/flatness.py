"""Taper, ripple and tilt of a probed field, as ranges are customarily specified."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from catrlab.patterns import Complexes, Reals, to_db


@dataclass(frozen=True, eq=False)
class Flatness:
    """Level and phase along the scan, with their least-squares trends: a parabola in dB, and a line in degrees.

    Levels are relative to the parabola's top, and phases to the line's middle.
    """

    level_db: Reals
    level_trend_db: Reals
    phase_deg: Reals
    phase_trend_deg: Reals

    @classmethod
    def of(cls, positions_mm: Reals, field: Complexes) -> "Flatness":
        level_db, phase_deg = to_db(field), np.degrees(np.unwrap(np.angle(field)))
        level_trend_db = Polynomial.fit(positions_mm, level_db, 2)(positions_mm)
        phase_trend_deg = Polynomial.fit(positions_mm, phase_deg, 1)(positions_mm)
        top_db, middle_deg = level_trend_db.max(), (phase_trend_deg[0] + phase_trend_deg[-1]) / 2
        return cls(level_db - top_db, level_trend_db - top_db, phase_deg - middle_deg, phase_trend_deg - middle_deg)

    @property
    def figures(self) -> dict[str, float]:
        """The taper is the parabola's span. Ripple about the trends, and the line's tilt, are ± (half peak to peak)."""
        return {
            "taper_db": float(np.ptp(self.level_trend_db)),
            "ripple_db": float(np.ptp(self.level_db - self.level_trend_db)) / 2,
            "ripple_deg": float(np.ptp(self.phase_deg - self.phase_trend_deg)) / 2,
            "tilt_deg": float(np.ptp(self.phase_trend_deg)) / 2,
        }
