"""Worker processes that leave Ctrl-C to their parent, and never outlive it."""

import multiprocessing
import os
import signal
import threading
from concurrent.futures import ProcessPoolExecutor

_MOST_WORKERS = 61  # the limit on Windows


def worker_pool(count: int) -> ProcessPoolExecutor:
    """Call it from the main thread, which alone may touch signals."""
    count = min(count, _MOST_WORKERS, 2 * (os.cpu_count() or 1))
    # Spawned, as on Windows: forking a process that has threads can deadlock.
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _follow_parent)
    # Started now, so that they inherit the ignoring of Ctrl-C and are safe from it while they import.
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        for _ in range(count):
            pool.submit(int)
    finally:
        signal.signal(signal.SIGINT, handler)
    return pool


def _follow_parent() -> None:
    def exit_after_parent() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=exit_after_parent, daemon=True).start()
