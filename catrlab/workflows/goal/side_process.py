"""A process for work that must not share an interpreter with the motion, whose timing it would upset.

Unlike a pool of workers, it never imports the user's own script, which might start the measurement again.
"""

import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any, TypeVar

Result = TypeVar("Result")


class SideProcess:
    """A worker that runs one call at a time. It starts with the first, and ends on `close` or with its parent."""

    def __init__(self) -> None:
        self._courier = ThreadPoolExecutor(1)
        self._process: subprocess.Popen[bytes] | None = None

    def submit(self, work: Callable[..., Result], *arguments: Any) -> Future[Result]:
        if self._process is None or self._process.poll() is not None:
            self._end()
            self._process = _started()
        return self._courier.submit(_call, self._process, work, arguments)

    def close(self) -> None:
        """End the process, and drop any call that is under way."""
        self._end()
        self._courier.shutdown(cancel_futures=True)

    def _end(self) -> None:
        if self._process is not None:
            with suppress(OSError), self._process:  # its pipe may hold bytes that it will never read
                self._process.kill()


def _started() -> "subprocess.Popen[bytes]":
    # In a group of its own, so that Ctrl-C is left to the run.
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL,
        env={**os.environ, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        start_new_session=True, creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )  # fmt: skip


def _call(process: "subprocess.Popen[bytes]", work: Callable[..., Result], arguments: tuple[Any, ...]) -> Result:
    assert process.stdin and process.stdout
    try:
        pickle.dump((work, arguments), process.stdin, protocol=5)
        process.stdin.flush()
        answer: Result | Exception = pickle.load(process.stdout)
    except (OSError, EOFError, pickle.UnpicklingError):
        process.kill()
        raise ChildProcessError(f"The process ended with status {process.wait()}.") from None
    if isinstance(answer, Exception):
        raise answer
    return answer


def _serve() -> None:
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    calls: queue.SimpleQueue[tuple[Callable[..., Any], tuple[Any, ...]]] = queue.SimpleQueue()

    def read() -> None:
        try:
            while True:
                calls.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(1)

    threading.Thread(target=read, daemon=True).start()
    while True:
        work, arguments = calls.get()
        try:
            answer = work(*arguments)
        except Exception as error:  # noqa: BLE001 - raised again in the parent
            answer = error
        pickle.dump(answer, answers, protocol=5)
        answers.flush()


if __name__ == "__main__":
    _serve()
