"""Matplotlib axes for levels against angle, rectangular or polar."""

from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from catrlab.correction.blind import spans
from catrlab.patterns import Complexes, Flags, Reals, to_db

_GREY = "#e6e8eb"
_WIDEST_SPREAD_DEG = 160


def _spread(span_deg: float) -> int:
    """How many times wider polar axes draw a narrow span, which would be a sliver."""
    return max(1, int(_WIDEST_SPREAD_DEG / span_deg)) if span_deg > 1e-6 else 1


def fan_within(frame: Any, span_deg: float) -> Any:
    """Polar axes for a sector. Matplotlib draws one in a square, so that is let overhang the frame."""
    frame.set_axis_off()
    spread = _spread(span_deg)
    if spread > 1:
        frame.text(1, 0, f"Angles are drawn\n{spread} times wider", transform=frame.transAxes, ha="right", va="bottom")
    width = 0.84 * np.sin(np.radians(np.clip(spread * span_deg, 1, 180) / 2))
    axes = frame.inset_axes([(1 - width) / 2, -0.5, width, 2], polar=True)
    axes.set_in_layout(False)
    return axes


class LevelAxes:
    """Rectangular or polar axes for levels in dB from a peak."""

    def __init__(self, axes: Any, angles_deg: Reals, peak_db: float, floor_db: float) -> None:
        self.axes, self._peak_db, self._floor_db = axes, peak_db, floor_db
        low, high = float(angles_deg[0]), float(angles_deg[-1]) + 1e-9
        self._scale = np.radians(_spread(float(np.ptp(angles_deg)))) if axes.name == "polar" else 1.0
        axes.set_ylim(floor_db, 3)
        if axes.name != "polar":
            axes.set(xlim=(low, high), xlabel="Rotation angle (°)", ylabel="Level from the peak (dB)")
            return
        axes.set(theta_zero_location="N", theta_direction=-1)
        if high - low < 350:
            axes.set_thetalim(self._scale * low, self._scale * high)
            axes.set_theta_offset(np.pi / 2 + self._scale * (low + high) / 2)  # upright, wherever the span lies
            most, steps = (13, [1, 2, 5, 10]) if high - low < 80 else (8, [1, 1.5, 3, 5, 10])
            ticks = [each for each in MaxNLocator(most, steps=steps).tick_values(low, high) if low <= each <= high]
            axes.set_xticks(self._scale * np.array(ticks), [f"{each:z.6g}°".replace("-", "−") for each in ticks])
        else:
            axes.set_rlabel_position(255)  # to the side, clear of a beam at 0° or 180°
            marks = range(0, 360, 30)
            axes.set_thetagrids(marks, [f"{(mark - 360 * (mark > 180) if low < -90 else mark)}°" for mark in marks])
        axes.yaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_formatter(lambda level, _: f"{level:g}".replace("-", "−") if level else "0 dB")

    def _level(self, values: Complexes | Reals) -> Reals:
        # Clipped, since polar axes would draw a level below the floor on the far side of the centre.
        return np.maximum(to_db(values) - self._peak_db, self._floor_db - (self._scale == 1))

    def line(self, angles_deg: Reals, values: Complexes | Reals, label: str, **style: Any) -> None:
        self.axes.plot(self._scale * angles_deg, self._level(values), label=label, **style)

    def band(self, angles_deg: Reals, low: Reals, high: Reals, label: str, colour: str) -> None:
        self.axes.fill_between(
            self._scale * angles_deg,
            self._level(low),
            self._level(high),
            color=colour,
            alpha=0.2,
            linewidth=0,
            label=label,
        )

    def shade(self, angles_deg: Reals, flags: Flags) -> None:
        for number, (first, last) in enumerate(spans(angles_deg, flags)):
            edge = self._scale * np.linspace(first, last, 60)
            label = None if number else "Not correctable"
            self.axes.fill_between(edge, self._floor_db, 3, color=_GREY, linewidth=0, zorder=0, label=label)
