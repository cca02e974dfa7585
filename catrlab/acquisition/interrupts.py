"""Two-stage interruption: the first signal asks the run to stop, the second aborts it."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from types import FrameType

from catrlab.acquisition.windows_console import on_closing
from catrlab.errors import AcquisitionError

_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]
_CLOSING_S = 5.0  # fixed by Windows: the time that it leaves a process whose console was closed


class Interrupted(AcquisitionError):
    """The operator stopped the work."""


class StopRequest:
    """Whether the operator wants to stop. With `at_once`, the first signal already raises `KeyboardInterrupt`."""

    def __init__(self, *, at_once: bool = False) -> None:
        self.is_set = False
        self._at_once = at_once
        self._is_shielded = False
        self._is_over = threading.Event()

    def check(self) -> None:
        if self.is_set:
            raise Interrupted("Stopped by the operator.")

    def shield(self) -> None:
        """Let no later signal raise an exception, since the axes are being stopped."""
        self._is_shielded = True

    def _on_signal(self, number: int, frame: FrameType | None) -> None:
        if (self.is_set or self._at_once) and not self._is_shielded:
            self.shield()
            raise KeyboardInterrupt
        self.is_set = True

    def _on_closing(self) -> None:
        """The console is closing: abort the point, and keep the process alive while the axes are stopped."""
        self.is_set = True
        signal.raise_signal(signal.SIGINT)
        self._is_over.wait(_CLOSING_S)

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Take over the signals for the block. Only the main thread can; elsewhere nothing changes."""
        is_main = threading.current_thread() is threading.main_thread()
        # Under nohup a hang-up is ignored on purpose, and must stay so.
        wanted = [s for s in _SIGNALS if s.name != "SIGHUP" or signal.getsignal(s) != signal.SIG_IGN]
        before = {each: signal.signal(each, self._on_signal) for each in wanted if is_main}
        try:
            with on_closing(self._on_closing) if is_main else nullcontext():
                try:
                    yield
                finally:
                    self._is_over.set()
        finally:
            for each, handler in before.items():
                signal.signal(each, handler or signal.SIG_DFL)
