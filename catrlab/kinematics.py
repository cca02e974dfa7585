"""The trapezoidal speed profile of a move, in any one unit of length or angle."""

import math


def move_time_s(distance: float, speed: float, acceleration: float) -> float:
    """From rest to rest: t = d / v + v / a, or 2 √(d / a) if the move is too short to reach the speed v."""
    distance = abs(distance)
    if distance * acceleration < speed**2:
        return 2 * math.sqrt(distance / acceleration)
    return distance / speed + speed / acceleration


def ramp_distance(speed: float, acceleration: float) -> float:
    """The distance needed to reach a speed, or to stop from it: v² / (2a)."""
    return speed**2 / (2 * acceleration)
