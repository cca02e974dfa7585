"""Asking at the terminal for a turn by hand."""

import os
import queue
import sys
import threading
import time

from catrlab.acquisition.interrupts import StopRequest
from catrlab.acquisition.scanning.manual_turns import Answer, Operator, Turn
from catrlab.cli.terminal import has_terminal, tell
from catrlab.clocks import duration

_POLL_S = 0.1


def terminal_operator(*, is_trusted: bool) -> Operator:
    """The operator at the terminal. Without a terminal, a resume takes the turn as made."""
    return Operator(_ask if has_terminal() else None, has_turned=True, is_trusted=is_trusted)


def _ask(turn: Turn, stop: StopRequest) -> Answer:
    # A word, since an Enter pressed at some time during the last hour must not set the motors going.
    answers: dict[str, Answer] = {"done": "done", "stop": "stop"}
    choices = 'Type "done" when it stands so and you are clear of the range, or "stop" to resume later.'
    if turn.doubt:
        tell(f"\n{turn.doubt}")
        answers["trust"] = "trust"
        choices += ' If it stood so already, type "trust".'
    tell(f"\n{turn.instruction}\nThe motors are stopped, and the run waits for {duration(turn.wait_s)}.")
    deadline_s = time.monotonic() + turn.wait_s
    while True:
        tell(choices)
        word = _next_word(deadline_s, stop)
        if word is None:
            return "none"
        if word in answers:
            return answers[word]


def _next_word(deadline_s: float, stop: StopRequest) -> str | None:
    """The typed line, or `None` at the deadline. Ctrl-C and the end of the input both mean "stop"."""
    lines: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def read() -> None:
        try:  # not through sys.stdin, whose lock a waiting thread would still hold at exit
            lines.put(os.read(sys.stdin.fileno(), 1024))
        except OSError:  # the terminal has gone
            lines.put(b"")

    threading.Thread(target=read, daemon=True).start()
    while not stop.is_set:
        try:
            return (lines.get(timeout=_POLL_S) or b"stop").decode(errors="replace").strip(' "\r\n').lower()
        except queue.Empty:
            if time.monotonic() > deadline_s:
                return None
    return "stop"
