"""The parts of a campaign: one for each plane and channel."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

Channel = Literal["co", "cross"]
CHANNELS: tuple[Channel, ...] = ("co", "cross")


class Part(NamedTuple):
    """One plane and one channel."""

    plane_deg: float = 0.0
    channel: Channel = "co"

    def __str__(self) -> str:
        return f"plane {self.plane_deg:zg}°, {self.channel}-polar"


def planes_of(parts: Iterable[Part]) -> list[float]:
    """Each plane once, in order."""
    return list(dict.fromkeys(part.plane_deg for part in parts))


def channels_of(parts: Iterable[Part]) -> list[Channel]:
    """Each channel once, the co-polar one first."""
    return sorted({part.channel for part in parts})
