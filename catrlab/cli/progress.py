"""The progress of a run or a correction on standard error: a bar on a terminal, and a line now and then in a log."""

import sys
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn

from catrlab.acquisition.events import Listener, Measured, Started, Update
from catrlab.acquisition.scanning.manual_turns import ASKED, TURNED
from catrlab.campaign.records import Event
from catrlab.cli.terminal import log_event, tell
from catrlab.clocks import duration
from catrlab.workflows.correct import workers

_QUIET_KINDS = ("start", "complete", "stop", "error", ASKED)  # the command itself reports these
# A log gets a line for each tenth of the work, but no more and no less often than this. Chosen by judgement.
_SOONEST_S, _LATEST_S = 2.0, 15.0


def _bar(title: str, *, transient: bool = False) -> Progress:
    columns = TextColumn(title), BarColumn(), MofNCompleteColumn(), TextColumn("{task.description}", markup=False)
    return Progress(
        *columns, console=Console(stderr=True), refresh_per_second=2, disable=not sys.stderr.isatty(),
        redirect_stdout=sys.stdout.isatty(), transient=transient,
    )  # fmt: skip


@contextmanager
def progress_listener() -> Iterator[Listener]:
    bar = _bar("Measuring")
    task = bar.add_task("", total=None, visible=False)
    total = tenth = 0
    told_s = time.monotonic()

    def listen(update: Update) -> None:
        nonlocal total, tenth, told_s
        match update:
            case Started(campaign, left_s):
                total, done = campaign.points_total, campaign.points_done
                tenth = 10 * done // total
                bar.update(task, total=total, completed=done, visible=True)
                tell(f"Measuring {total - done} points: about {duration(left_s)} of range time.")
            case Measured(points_done=done, left_s=left_s):
                bar.update(task, completed=done, description=f"{duration(left_s)} left")
                if bar.disable and 10 * done // total > tenth and time.monotonic() - told_s > _SOONEST_S:
                    tenth, told_s = 10 * done // total, time.monotonic()
                    tell(f"{done} of {total} points, {duration(left_s)} left")
            case Event(kind="complete") if not bar.disable:
                bar.stop()  # the correction has a bar of its own
            case Event(kind=kind) if kind == ASKED and not bar.disable:
                bar.stop()  # it would write over what the operator types
            case Event(kind=kind, message=message) if kind == TURNED:
                log_event(kind, message)
                bar.start()
            case Event(kind=kind, message=message) if kind not in _QUIET_KINDS:
                log_event(kind, message)

    if bar.disable:
        yield listen
    else:
        with bar:
            yield listen


@contextmanager
def shown_effort(jobs: int | None = None) -> Iterator[workers.Effort]:
    """Corrections that show their progress, on `jobs` processes or on all cores."""
    bar, lock = _bar("Correcting", transient=True), threading.Lock()

    @contextmanager
    def on_the_bar(path: Path, total: int) -> Iterator[workers.Progress]:
        with lock:  # several files may be under way
            task = bar.add_task(path.name, total=total)
            bar.start()
        try:
            yield lambda done, total: bar.update(task, completed=done, total=total)
        finally:
            with lock:
                bar.remove_task(task)
                if not bar.tasks:
                    bar.stop()

    with workers.Workers(jobs) as executor:
        yield workers.Effort(executor, _ProgressLines().watch if bar.disable else on_the_bar)


class _ProgressLines:
    """The progress of corrections in a log. A file is announced once, however many planes it has."""

    def __init__(self) -> None:
        self._begun: Counter[Path] = Counter()
        self._told_s: dict[Path, float] = {}

    @contextmanager
    def watch(self, path: Path, total: int) -> Iterator[workers.Progress]:
        self._begun[path] += 1
        began_s, number, tenth = time.monotonic(), self._begun[path], 0
        name = str(path) if number == 1 else f"{path}, correction {number}"

        def progress(done: int, total: int) -> None:
            nonlocal tenth
            now_s, is_due = time.monotonic(), number == 1 and 10 * done // total > tenth
            if now_s - self._told_s[path] > (_SOONEST_S if is_due else _LATEST_S):
                self._told_s[path], tenth = now_s, 10 * done // total
                left = f", about {duration((now_s - began_s) * (total / done - 1))} left" if 0 < done < total else ""
                tell(f"{name}: {done} of {total} frequencies{left}")

        if number == 1:
            self._told_s[path] = began_s
            tell(f"Correcting {path} at {total} {'frequency' if total == 1 else 'frequencies'}.")
        yield progress
