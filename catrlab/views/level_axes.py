"""Matplotlib axes for levels against angle, rectangular or polar."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from catrlab.correction.array_factor import spans
from catrlab.correction.preparation.angles import unwrapped
from catrlab.masks import Limit
from catrlab.patterns import Complexes, Flags, Reals, to_db

_GREY = "#e6e8eb"
# Chosen by judgement.
_WIDEST_SPREAD_DEG = 160  # polar axes stretch a narrow span up to this
_MARK_SLACK_DEG = 10  # a full turn may begin this far past an angle mark, which then keeps its number


def _spread(span_deg: float) -> int:
    """How many times wider polar axes draw a narrow span, which would be a sliver."""
    return max(1, int(_WIDEST_SPREAD_DEG / span_deg)) if span_deg > 1e-6 else 1


def fan_within(frame: Any, span_deg: float) -> Any:
    """Polar axes for a sector. Matplotlib draws a sector within a square, which therefore overhangs the frame."""
    frame.set_axis_off()
    spread = _spread(span_deg)
    if spread > 1:
        frame.text(1, 0, f"Angles are drawn\n{spread} times wider", transform=frame.transAxes, ha="right", va="bottom")
    width = 0.84 * np.sin(np.radians(np.clip(spread * span_deg, 1, 180) / 2))
    axes = frame.inset_axes([(1 - width) / 2, -0.5, width, 2], polar=True)
    axes.set_in_layout(False)
    return axes


def _zero_db(limit: Limit, peak_db: float, offset_db: float | None) -> float:
    """The measured level that the limit counts from."""
    assert offset_db is not None or not limit.is_dbi
    return -offset_db if offset_db is not None and limit.is_dbi else peak_db


def lowest_limit_db(limits: Sequence[Limit], peak_db: float, offset_db: float | None) -> float:
    """The lowest level of any limit, in dB from the peak."""
    lowest_db = (np.nanmin(each.levels_db) + _zero_db(each, peak_db, offset_db) - peak_db for each in limits)
    return float(min(lowest_db, default=0.0))


class LevelAxes:
    """Rectangular or polar axes for levels, in dB from a peak or in dBi. `floor_db` is from the peak in both."""

    def __init__(
        self,
        axes: Any,
        angles_deg: Reals,
        peak_db: float,
        floor_db: float,
        offset_db: float | None = None,
        *,
        in_dbi: bool = False,
    ) -> None:
        self.axes, self._peak_db, self._offset_db = axes, peak_db, offset_db
        self._top_db = peak_db + offset_db if in_dbi and offset_db is not None else 0.0  # where the peak is drawn
        self._floor_db = self._top_db + floor_db
        self._span_deg = low, high = float(angles_deg[0]), float(angles_deg[-1]) + 1e-9
        self._scale = np.radians(_spread(float(np.ptp(angles_deg)))) if axes.name == "polar" else 1.0
        axes.set_ylim(self._floor_db, self._top_db + 3)
        if axes.name != "polar":
            level = "Gain (dBi)" if in_dbi else "Level from the peak (dB)"
            axes.set(xlim=(low, high), xlabel="Rotation angle (°)", ylabel=level)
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
            marks = np.arange(0.0, 360, 30)
            labels = unwrapped(marks, low - _MARK_SLACK_DEG)
            axes.set_thetagrids(marks, [f"{180 if each == -180 else each:zg}°".replace("-", "−") for each in labels])
        axes.yaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
        highest = max(each for each in axes.get_yticks() if each <= self._top_db + (3 if in_dbi else 0))
        unit = " dBi" if in_dbi else " dB"
        axes.yaxis.set_major_formatter(
            lambda level, _: f"{level:zg}".replace("-", "−") + (unit if level == highest else "")
        )

    def _level(self, values: Complexes | Reals) -> Reals:
        # Clipped, since polar axes would draw a level below the floor on the far side of the centre.
        return np.maximum(
            to_db(values) - self._peak_db + self._top_db,
            self._floor_db if self.axes.name == "polar" else self._floor_db - 1,
        )

    def line(self, angles_deg: Reals, values: Complexes | Reals, label: str | None, **style: Any) -> None:
        self.axes.plot(self._scale * angles_deg, self._level(values), label=label, **style)

    def band(self, angles_deg: Reals, low: Reals, high: Reals, label: str | None, colour: str) -> None:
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
            self.axes.fill_between(edge, *self.axes.get_ylim(), color=_GREY, linewidth=0, zorder=0, label=label)

    def limit(self, limit: Limit, label: str, colour: str) -> None:
        """Draw a limit on the turn that the axes show. A lower limit is dashed."""
        zero_db, (low, high) = _zero_db(limit, self._peak_db, self._offset_db), self._span_deg
        style = {"color": colour, "linewidth": 1.3, "zorder": 3, "linestyle": "-" if limit.side == "upper" else "--"}
        for corners_deg, corners_db in limit.stretches():
            for turn_deg in (-360, 0, 360):
                between = np.linspace(low, high, 721) - turn_deg  # so that polar axes bend the lines
                between = between[(corners_deg[0] < between) & (between < corners_deg[-1])]
                angles_deg = np.append(corners_deg, between) + turn_deg
                levels_db = np.append(corners_db, np.interp(between, corners_deg, corners_db)) + zero_db
                rows = [row for row in np.argsort(angles_deg, kind="stable") if low <= angles_deg[row] <= high]
                if rows:
                    marker = {"upper": "v", "lower": "^"}[limit.side] if len(corners_deg) == 1 else ""
                    named = f"{label}, lower" if limit.side == "lower" else label
                    self.line(angles_deg[rows], 10 ** (levels_db[rows] / 20), named, marker=marker, **style)
