"""The trapezoidal speed profile of a move, in any one unit of length or angle."""

import math


def move_time_s(distance: float, speed: float, acceleration: float) -> float:
    """From rest to rest."""
    distance = abs(distance)
    if distance * acceleration < speed**2:
        return 2 * math.sqrt(distance / acceleration)
    return distance / speed + speed / acceleration


def ramp_distance(speed: float, acceleration: float) -> float:
    """The distance needed to reach a speed, or to stop from it."""
    return speed**2 / (2 * acceleration)
