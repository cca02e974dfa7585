"""The angle of a steadily turning rotator at any moment, from timed read-backs."""

from collections import deque

import numpy as np

SIDE = 6  # read-backs wanted on each side of a sample
_MAX_OUTLIERS = 2
_RATE_TOLERANCE = 0.25


class Track:
    """Recent read-backs of one pass. Each is dated to the middle of its exchange."""

    def __init__(self, rate_deg_per_s: float, tolerance_deg: float, jitter_s: float) -> None:
        self._rate, self._tolerance_deg, self._jitter_s = rate_deg_per_s, tolerance_deg, max(jitter_s, 1e-6)
        self._readings: deque[tuple[float, float, float]] = deque(maxlen=2 * SIDE + 2)

    def add(self, asked_s: float, answered_s: float, angle_deg: float) -> None:
        self._readings.append(((asked_s + answered_s) / 2, (answered_s - asked_s) / 2, angle_deg))

    def count_after(self, time_s: float) -> int:
        return sum(reading[0] > time_s for reading in self._readings)

    def angle_at(self, time_s: float) -> tuple[float, float] | None:
        """Angle and rate by a straight line, or `None` if the rotator was not turning steadily."""
        if len(self._readings) < 4:
            return None
        times_s, doubts_s, angles_deg = np.array(self._readings).T
        times_s = times_s - time_s
        doubts_s = np.hypot(doubts_s, self._jitter_s)
        allowed_deg = self._tolerance_deg + 2 * abs(self._rate) * doubts_s
        kept = np.ones(len(times_s), dtype=bool)
        for _ in range(_MAX_OUTLIERS + 1):
            if kept.sum() < 4 or not times_s[kept].min() < 0 < times_s[kept].max():
                return None
            rate, angle_deg = np.polyfit(times_s[kept], angles_deg[kept], 1, w=1 / doubts_s[kept])
            excess = kept * np.abs(angles_deg - angle_deg - rate * times_s) / allowed_deg
            if excess.max() <= 1:
                return (float(angle_deg), float(rate)) if abs(rate / self._rate - 1) < _RATE_TOLERANCE else None
            kept[excess.argmax()] = False
        return None
