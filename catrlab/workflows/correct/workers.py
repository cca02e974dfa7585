"""Worker processes that start only when they will pay, leave Ctrl-C to their parent, and never outlive it."""

import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from catrlab.acquisition.windows_console import ignoring_ctrl_c

_MOST_WORKERS = 61  # the limit on Windows
_WARM_S = 0.5  # before this, the time is mostly that of imports, and says little
_WORTH_WORKERS_S = 3.0  # of work left; a worker takes about a second to start

Item = TypeVar("Item")
Result = TypeVar("Result")
Progress = Callable[[int, int], None]  # hears how many frequencies are done, and of how many


def _unwatched(path: Path, total: int) -> AbstractContextManager[Progress]:
    return nullcontext(lambda done, total: None)


@dataclass(frozen=True)
class Effort:
    """Optional executor and progress display for a correction."""

    executor: Executor | None = None
    watch: Callable[[Path, int], AbstractContextManager[Progress]] = _unwatched


ALONE = Effort()


class Workers(Executor):
    """Its `map` works in this process until what is left is worth `count` workers, by default one for each core."""

    def __init__(self, count: int | None = None) -> None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        self.count = count or cores or 1
        self._pool: ProcessPoolExecutor | None = None

    def map(self, fn: Callable[..., Result], *iterables: Iterable[Any], **options: Any) -> Iterator[Result]:
        waiting = list(zip(*iterables, strict=False))
        yield from self.until_started(lambda arguments: fn(*arguments), waiting)
        if self._pool is not None:
            yield from self._pool.map(fn, *zip(*waiting, strict=True), **options)

    def until_started(self, task: Callable[[Item], Result], waiting: list[Item]) -> Iterator[Result]:
        """Take items from the front of `waiting` and do them here, until there are workers or no items."""
        spent_s = 0.0
        while waiting and self._pool is None:
            began_s = time.perf_counter()
            result = task(waiting.pop(0))
            last_s = time.perf_counter() - began_s
            spent_s += last_s
            is_worth = spent_s > _WARM_S and last_s * len(waiting) > _WORTH_WORKERS_S
            if is_worth and self._pool is None and min(self.count, len(waiting)) > 1:
                self._pool = worker_pool(self.count)
            yield result

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = True) -> None:
        if self._pool is not None:
            self._pool.shutdown(wait, cancel_futures=cancel_futures)


def worker_pool(count: int) -> ProcessPoolExecutor:
    """Call it from the main thread, which alone may touch signals."""
    count = min(count, _MOST_WORKERS, 2 * (os.cpu_count() or 1))
    # Spawned, as on Windows: forking a process that has threads can deadlock.
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _follow_parent)
    # Started now, so that they inherit the ignoring of Ctrl-C and are safe from it while they import.
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        with ignoring_ctrl_c():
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
