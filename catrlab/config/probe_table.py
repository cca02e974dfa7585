"""The [probe] table: how `catrlab probe` scans the quiet zone, and the limits that the field must meet."""

import math
from typing import Self

import numpy as np
from pydantic import model_validator

from catrlab.config.equipment import StageTable
from catrlab.config.table import Number, Positive, Table

# Chosen by judgement.
LEAST_POINTS, MOST_POINTS = 16, 4001  # of a probe scan
_USUAL_STEPS = 100  # the fewest by default, so that the ripple at a long wavelength still shows as a curve
_STEP_WAVELENGTHS = 0.45  # the largest default step; below λ / 2, so that no direction aliases


class ZoneLimits(Table):
    """All but the taper are ± figures. `zone_mm` is the width that is judged, about the middle of the scan."""

    taper_db: Positive = 1.0
    ripple_db: Positive = 0.5
    ripple_deg: Positive = 5.0
    tilt_deg: Positive = 5.0
    zone_mm: Positive | None = None


class ProbeTable(Table):
    start_mm: Number | None = None
    stop_mm: Number | None = None
    step_mm: Positive | None = None
    angle_deg: Number = 0.0
    reference_interval_s: Positive | None = None
    limits: ZoneLimits = ZoneLimits()
    mounted: bool = False

    @model_validator(mode="after")
    def _has_both_ends(self) -> Self:
        if (self.start_mm is None) != (self.stop_mm is None):
            raise ValueError("give both start_mm and stop_mm, or neither to scan the stage's whole travel.")
        return self

    def extent(self, stage: StageTable, wavelength_mm: float) -> dict[str, float]:
        """`start_mm`, `stop_mm` and `step_mm`, with defaults for those that are not given."""
        start_mm, stop_mm = self.start_mm, self.stop_mm
        if start_mm is None or stop_mm is None:
            margin_mm = stage.backlash_mm + 2 * stage.tolerance_mm
            start_mm = math.ceil(10 * (stage.limits_mm[0] + margin_mm)) / 10
            stop_mm = max(start_mm, math.floor(10 * (stage.limits_mm[1] - margin_mm)) / 10)
        length_mm = abs(stop_mm - start_mm)
        steps = min(max(math.ceil(length_mm / (_STEP_WAVELENGTHS * wavelength_mm)), _USUAL_STEPS), MOST_POINTS - 1)
        return {"start_mm": start_mm, "stop_mm": stop_mm, "step_mm": self.step_mm or max(length_mm / steps, 1e-3)}

    def positions_mm(self, stage: StageTable, wavelength_mm: float) -> list[float]:
        """In the direction of the stage's approach, so that only the first needs an overshoot."""
        start_mm, stop_mm, step_mm = self.extent(stage, wavelength_mm).values()
        count = math.floor(abs(stop_mm - start_mm) / step_mm + 1e-6) + 1
        if not LEAST_POINTS <= count <= MOST_POINTS:
            raise ValueError(
                f"a probe scan from {start_mm:g} to {stop_mm:g} mm in steps of {step_mm:g} mm has {count:,} points. "
                f"It needs from {LEAST_POINTS} to {MOST_POINTS:,}. Check probe.step_mm."
            )
        positions_mm = np.round(start_mm + math.copysign(step_mm, stop_mm - start_mm) * np.arange(count), 4) + 0.0
        return sorted(positions_mm.tolist(), reverse=stage.approach == "negative")
