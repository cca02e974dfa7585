"""Windows console events that do not arrive as signals. On other systems these functions do nothing."""

import ctypes
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_ENDINGS = (2, 5, 6)  # CTRL_CLOSE_EVENT, CTRL_LOGOFF_EVENT and CTRL_SHUTDOWN_EVENT of the Windows API
_Handler = getattr(ctypes, "WINFUNCTYPE", ctypes.CFUNCTYPE)(ctypes.c_int, ctypes.c_uint)


@contextmanager
def _handling(handler: Any) -> Iterator[None]:
    windll = getattr(ctypes, "windll", None)
    is_set = windll is not None and windll.kernel32.SetConsoleCtrlHandler(handler, True)
    try:
        yield
    finally:
        if windll is not None and is_set:
            windll.kernel32.SetConsoleCtrlHandler(handler, False)


@contextmanager
def on_closing(last_act: Callable[[], None]) -> Iterator[None]:
    """Windows calls `last_act` in a thread of its own, and ends the process when it returns, or after 5 s."""

    def handle(event: int) -> bool:
        if event in _ENDINGS:
            last_act()
        return event in _ENDINGS

    with _handling(_Handler(handle)):
        yield


@contextmanager
def ignoring_ctrl_c() -> Iterator[None]:
    """Processes that start in the block inherit this, whereas on Windows they do not inherit an ignored signal."""
    with _handling(None):
        yield
