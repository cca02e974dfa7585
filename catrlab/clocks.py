"""Range time, real or simulated. Whatever waits takes a clock, so a dry run need not wait at all."""

import time
from typing import Protocol


class Clock(Protocol):
    """Seconds of range time."""

    def now(self) -> float: ...

    def sleep(self, seconds: float) -> None: ...

    def set(self, now_s: float) -> None: ...


class WallClock:
    """Real time, with `pace` seconds for each second of range time. At pace 0, sleeps count but are skipped."""

    def __init__(self, pace: float = 1.0) -> None:
        self._pace = pace
        self._origin = time.perf_counter()
        self._skipped_s = 0.0

    def now(self) -> float:
        return (time.perf_counter() - self._origin) / (self._pace or 1.0) + self._skipped_s

    def sleep(self, seconds: float) -> None:
        if seconds <= 0:
            return
        if self._pace:
            time.sleep(seconds * self._pace)
        else:
            self._skipped_s += seconds

    def set(self, now_s: float) -> None:
        self._origin, self._skipped_s = time.perf_counter(), now_s


class VirtualClock:
    """Time that passes only in sleeps, so a run is repeatable. `pace` slows it down to be watched."""

    def __init__(self, pace: float = 0.0, start_s: float = 0.0) -> None:
        self._pace = pace
        self._now_s = start_s
        self._due = time.perf_counter()

    def now(self) -> float:
        return self._now_s

    def sleep(self, seconds: float) -> None:
        if seconds <= 0:
            return
        self._now_s += seconds
        if self._pace:
            self._due += seconds * self._pace
            time.sleep(max(0.0, self._due - time.perf_counter()))

    def set(self, now_s: float) -> None:
        self._now_s = now_s


def duration(seconds: float) -> str:
    """A duration in words, for messages."""
    minutes, whole = divmod(round(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    return f"{hours} h {minutes:02d} min" if hours else f"{minutes} min {whole:02d} s" if minutes else f"{whole} s"
