"""The base class of the emulators: it answers command bytes from the shared simulated range."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable

from catrlab_sim.world import World

DECIMAL = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"


class Device(ABC):
    """`pause` waits for range time; a server replaces it with a wait that lets other devices work."""

    line_end = rb"\r\n|\r|\n"

    def __init__(self, world: World) -> None:
        self.world = world
        self.pause: Callable[[float], None] = world.clock.sleep

    def split(self, received: bytes) -> tuple[bytes, bytes] | None:
        """The first whole command and the rest, or `None` until one is whole."""
        parts = re.split(self.line_end, received, maxsplit=1)
        return (parts[0], parts[1]) if len(parts) == 2 else None

    @abstractmethod
    def execute(self, command: str) -> bytes:
        """Carry out one command, and return its reply with the terminator, or nothing."""


def decimal(text: str) -> float | None:
    """A finite number, or `None`."""
    return float(text) if re.fullmatch(DECIMAL, text) and abs(float(text)) < 1e30 else None
