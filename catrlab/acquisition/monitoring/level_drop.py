"""Noticing that the level has dropped, which may be signal loss or a null. `signal_loss.py` tells them apart."""

import numpy as np

from catrlab.campaign.reader import StoredPart
from catrlab.campaign.records import Point
from catrlab.patterns import Complexes

# Amplitude ratios, chosen by judgement.
# A repeat that differs by this fraction, about 3 dB, shows a changed set-up; one this weak, a lost signal.
CHANGED = 0.3
_COLLAPSE = 0.1  # a fall to this fraction, -20 dB, may be signal loss
_ALIVE = 5.0  # a point this many times above the level found after a loss still held the signal


def level_of(values: Complexes) -> float:
    """The rms over frequency."""
    return float(np.linalg.norm(values) / np.sqrt(len(values)))


class LevelTracker:
    """Keeps the level, angle and time of each measured point, and sets `suspects_loss` when the level drops."""

    def __init__(self, campaign: StoredPart, beam_points: float) -> None:
        self.levels = np.where(campaign.done, np.sqrt(np.mean(np.abs(campaign.raw) ** 2, axis=2)), np.nan)
        self.angles_deg = campaign.points["angle_readback_deg"].copy()
        self._times_s = campaign.points["time_s"].copy()
        self._peak = float(np.nan_to_num(self.levels).max())
        self._most_low_points = max(4, round(beam_points / 2))
        self._reference = 0.0
        self._has_beam = campaign.part.channel == "co"  # cross-polar cuts may be mostly stray signal or noise
        self.suspects_loss = False
        self.start_cut()

    def start_cut(self) -> None:
        self._before, self._low_points, self._compares = 0.0, 0, self._has_beam

    def note(self, point: Point) -> None:
        place, level = (point.position_index, point.angle_index), level_of(point.values)
        elsewhere = float(np.nan_to_num(self.levels[:, point.angle_index]).max())
        self.levels[place], self.angles_deg[place], self._times_s[place] = (
            level,
            point.angle_deg,
            point.time_s,
        )
        self._peak = max(self._peak, level)
        # A pattern climbs out of a null within half a beamwidth; a lost signal stays down.
        if level < _COLLAPSE * self._before:
            self._low_points += 1
        else:
            self._before, self._low_points = level, 0
        lacks_beam = self._compares and elsewhere > self._peak / 2 and level < _COLLAPSE * elsewhere
        self.suspects_loss |= lacks_beam or self._low_points >= self._most_low_points

    def forget(self, places: list[tuple[int, int]]) -> None:
        """Remove points that were withdrawn. That also ends a suspicion of signal loss."""
        for place in places:
            self.levels[place] = np.nan
        self._peak = float(np.nan_to_num(self.levels).max())
        self.suspects_loss = self.suspects_loss and not places
        self.start_cut()

    def note_reference(self, values: Complexes) -> None:
        level = level_of(values)
        if level < _COLLAPSE * self._reference and self._reference > self._peak / 2:
            self.suspects_loss = True
        else:
            self._reference = level

    def end_cut(self) -> None:
        self.suspects_loss |= self._low_points >= 3

    def clear_suspicion(self) -> None:
        """The signal was verified. The same cause raises no further suspicion in this cut."""
        self._compares = self._compares and self._low_points >= self._most_low_points
        self._before, self._low_points, self._reference, self.suspects_loss = 0.0, 0, 0.0, False

    @property
    def peak(self) -> float:
        return self._peak

    def strongest(self) -> tuple[int, int] | None:
        if not self._peak:
            return None
        cut, index = np.unravel_index(np.nanargmax(self.levels), self.levels.shape)
        return int(cut), int(index)

    def since_last_signal(self, dead_level: float) -> list[tuple[int, int]]:
        """The points after the last one clearly above `dead_level`, the amplitude without a signal."""
        alive = self.levels > min(_ALIVE * dead_level, 0.7 * self._peak if self._has_beam else np.inf)
        later = np.isfinite(self.levels) & (self._times_s > self._times_s[alive].max(initial=-np.inf))
        return [(int(cut), int(index)) for cut, index in np.argwhere(later)]


def is_only_noise(values: Complexes) -> bool:
    """Whether a whole cut has neither a peak nor a correlation between neighbouring points."""
    power = np.abs(values) ** 2
    correlation = abs(np.vdot(values[1:], values[:-1])) / power.sum()
    return bool(len(values) >= 20 and correlation < 0.5 and power.max() < 30 * np.median(power))
