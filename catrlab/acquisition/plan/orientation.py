"""The roll and feed angles of each plane and channel, and the measuring order that needs the fewest turns."""

from catrlab.config.settings import Settings
from catrlab.parts import Part


def orientation(settings: Settings, part: Part) -> dict[str, float]:
    """The angles of "roll" and "feed". The feed rolls with the antenna, which keeps co and cross apart (Ludwig 3)."""
    feed_deg = part.plane_deg + 90 if part.channel == "cross" else part.plane_deg
    if settings.feed is not None:  # half a turn away it has the same polarisation, and that may be within reach
        low, high = settings.feed.limits_deg
        overshoot_deg = settings.feed.backlash_deg * (1 if settings.feed.approach == "positive" else -1)
        choices = (feed_deg, feed_deg - 180, feed_deg + 180)
        feed_deg = next((x for x in choices if low <= x <= high and low <= x - overshoot_deg <= high), feed_deg)
    return {"roll": part.plane_deg, "feed": feed_deg}


def by_hand(settings: Settings, part: Part) -> dict[str, float]:
    """The angles of the roll and feed, where they have no motor and do not stay at 0° throughout."""
    return {
        role: angle_deg
        for role, angle_deg in orientation(settings, part).items()
        if role not in settings.axes and any(orientation(settings, each)[role] for each in _swept(settings))
    }


def measuring_order(settings: Settings) -> tuple[Part, ...]:
    """The parts that have cuts of their own. Next is always the one with the fewest turns by hand, then the nearest.

    All positions of a part are measured in one go: a stage move is quicker than a turn, and cuts that are
    corrected together stay close in time. A cross-polar part follows its co-polar one, which is used to check it.
    """
    first, *waiting = _swept(settings)
    order = [first]

    def effort(part: Part) -> tuple[int, float]:
        before, after = orientation(settings, order[-1]), orientation(settings, part)
        turns = {role: after[role] - before[role] for role in after if after[role] != before[role]}
        motors_s = [settings.motion(role).time_s(turn) for role, turn in turns.items() if role in settings.axes]
        return len(turns) - len(motors_s), sum(motors_s)

    while waiting:
        order.append(min((x for x in waiting if x.channel == "co" or Part(x.plane_deg) in order), key=effort))
        waiting.remove(order[-1])
    return tuple(order)


def _swept(settings: Settings) -> list[Part]:
    return [part for part in settings.parts if part.channel == "co" or not settings.same_sweep]
