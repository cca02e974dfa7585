"""The parts of a campaign: one for each plane and channel."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Generic, Literal, NamedTuple, TypeVar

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


Each = TypeVar("Each", covariant=True)
Other = TypeVar("Other")


@dataclass(frozen=True, eq=False)
class Plane(Generic[Each]):
    """The channels of one plane, as stored parts, cuts or corrections. Iterating gives the co-polar one first.

    `same_sweep` says that both came from the same sweeps, and so share their drift and their phase.
    A cross-polar channel that was imported without its co-polar one stands in the place of `co`.
    """

    co: Each
    cross: Each | None = None
    same_sweep: bool = False

    def __iter__(self) -> Iterator[Each]:
        yield self.co
        if self.cross is not None:
            yield self.cross

    def map(self, change: Callable[[Each], Other]) -> "Plane[Other]":
        return Plane(change(self.co), None if self.cross is None else change(self.cross), self.same_sweep)

    def paired(self, other: "Plane[Other]") -> "Plane[tuple[Each, Other]]":
        cross = None if self.cross is None or other.cross is None else (self.cross, other.cross)
        return Plane((self.co, other.co), cross, self.same_sweep)

    def of(self, channel: Channel) -> Each:
        return self.cross if channel == "cross" and self.cross is not None else self.co

    def co_only(self) -> "Plane[Each]":
        return Plane(self.co, None, self.same_sweep)
